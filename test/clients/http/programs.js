import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of a program. Debian keeps nginx off an ordinary user's PATH. */
export function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`There is no ${name} on the PATH. On Debian: apt-get install ${name}`);
  return path;
}
