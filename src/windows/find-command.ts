import { lstatSync } from 'node:fs';
import { win32 } from 'node:path';
import { variable } from './environment.js';

/** What can be started. `PATHEXT` also lists files such as `.js`, which Windows would open in some other program. */
const EXECUTABLE = ['.com', '.exe', '.bat', '.cmd'];

/**
 * The file that cmd.exe would run for `command`: it looks in `cwd` and then along `PATH`, and tries the extensions of
 * `PATHEXT` in each folder. A name that has a folder in it is looked for only there.
 */
export function findCommand(
  command: string,
  cwd: string,
  env: NodeJS.ProcessEnv,
  exists: (path: string) => boolean = isFile,
): string | undefined {
  const setting = (name: string): string | undefined => variable(env, name) ?? variable(process.env, name);
  const listed = setting('PATHEXT')?.toLowerCase().split(';') ?? EXECUTABLE;
  const extensions = listed.filter((extension) => EXECUTABLE.includes(extension));
  // A file with no extension, such as the `npm` beside npm.cmd, is a script for Unix.
  if (EXECUTABLE.includes(win32.extname(command).toLowerCase())) extensions.unshift('');

  const skipsCwd = setting('NODEFAULTCURRENTDIRECTORYINEXEPATH') !== undefined;
  const folders = /[\\/:]/.test(command) ? ['.'] : [...(skipsCwd ? [] : ['.']), ...split(setting('PATH'))];
  for (const folder of folders) {
    const found = extensions.map((extension) => win32.resolve(cwd, folder, command + extension)).find(exists);
    if (found) return found;
  }
  return undefined;
}

/** A folder in `PATH` may be quoted, and can then have a semicolon in its name. */
function split(path = ''): string[] {
  return (path.match(/(?:"[^"]*"?|[^;"])+/g) ?? [])
    .map((folder) => folder.replaceAll('"', ''))
    .filter(Boolean);
}

/** `stat` fails on the links by which apps from the Store are started. */
function isFile(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === false;
  } catch {
    return false;
  }
}
