import type { SpawnOptions } from 'node:child_process';
import { nodeChildProcess } from '../builtins.js';
import { filePath } from '../checks.js';
import { batchArguments, cmdArguments, PERCENT_VARIABLE, refusal } from './batch-file.js';
import { IS_WINDOWS, systemProgram } from './environment.js';
import { findCommand } from './find-command.js';

/** What to give Node's `spawn`. The options go on top of the caller's. */
export interface ResolvedCommand {
  file: string;
  args: string[];
  options?: SpawnOptions;
}

/**
 * On Windows, Node finds only `.exe` and `.com` files, and npm installs its commands as `.cmd` files. This has
 * cmd.exe run those, or throws a `TypeError` if that would not be safe. Any other command is left to Node.
 */
export function resolveCommand(
  file: string,
  args: string[],
  options: Pick<SpawnOptions, 'env' | 'shell'> & { cwd?: string | URL | undefined },
): ResolvedCommand {
  if (!IS_WINDOWS || options.shell) return { file, args };
  const { env = process.env } = options;
  const cwd = filePath(options.cwd ?? '.', 'cwd');
  const path = findCommand(file, cwd, env);
  if (!path || !/\.(bat|cmd)$/i.test(path)) return { file, args };

  if (cwd.startsWith('\\\\')) {
    throw refusal(path, `cmd.exe would run it in the Windows folder, as '${cwd}' has no drive letter`);
  }
  const cmd = systemProgram('cmd.exe');
  const cmdArgs = batchArguments(cmd, path, args);
  const hasPercent = [path, ...args].some((text) => text.includes('%'));
  if (hasPercent && expandsTwice(cmd)) throw refusal(path, "this system's cmd.exe would expand a % in it");
  return {
    file: cmd,
    args: cmdArgs,
    options: {
      env: hasPercent ? { ...env, [PERCENT_VARIABLE]: '%' } : env,
      argv0: undefined,
      windowsVerbatimArguments: true,
    },
  };
}

let expandsOnce = false;

/** The cmd.exe of Wine 8 does. It would change an argument, or put a variable's value into it, with no error. */
function expandsTwice(cmd: string): boolean {
  if (expandsOnce) return false;
  const sample = `%${PERCENT_VARIABLE}%`;
  const { stdout, error } = nodeChildProcess().spawnSync(cmd, cmdArguments(`echo ${sample}`), {
    env: { [PERCENT_VARIABLE]: '%' },
    encoding: 'latin1',
    windowsHide: true,
    windowsVerbatimArguments: true,
  });
  if (error) throw error;
  expandsOnce = stdout.trim() === sample;
  return !expandsOnce;
}
