import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// What this system has, for `test.runIf(has.sh())`. Each check tries the thing itself, and not the platform's name.

function remembered(check) {
  const answers = new Map();
  return (argument) => {
    if (!answers.has(argument)) answers.set(argument, check(argument));
    return answers.get(argument);
  };
}

const sh = (script) => spawnSync('sh', ['-c', script], { stdio: 'ignore' });

export const has = {
  /**
   * A Unix shell, and so the POSIX utilities, process groups and signals. The `sh` of Git for Windows does not
   * count: Node sees neither its signals nor its process ids.
   */
  sh: remembered(() => sh('kill -KILL $$').signal === 'SIGKILL'),

  /** A program that not every Unix has, such as `setsid` or `timeout`. */
  program: remembered((name) => has.sh() && sh(`command -v ${name}`).status === 0),

  /** A limit that can be set, such as `'-v 3500000'`. */
  ulimit: remembered((limit) => has.sh() && sh(`ulimit ${limit}`).status === 0),

  /** A special file, such as `/dev/full` or `/dev/fd`. */
  file: (path) => existsSync(path),

  /** A `/proc` like that of Linux. */
  proc: () => existsSync('/proc/self/stat') && existsSync('/proc/self/fd'),

  /** Signals that a process can handle. On Windows, `kill` ends it at once. */
  signals: remembered(() => {
    const code =
      "process.on('SIGTERM', () => process.exit(7)).kill(process.pid); setInterval(() => {}, 1000)";
    return spawnSync(process.execPath, ['-e', code], { stdio: 'ignore' }).status === 7;
  }),

  /** The right to make symbolic links, which Windows gives to few users. */
  symlinks: remembered(() => {
    const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-test-'));
    try {
      symlinkSync(folder, join(folder, 'link'));
      return existsSync(join(folder, 'link'));
    } catch {
      return false;
    } finally {
      rmSync(folder, { recursive: true });
    }
  }),
};

/** A command for every system: `Catcher.spawn(...nodeCommand('console.log(1)'), options)`. */
export const nodeCommand = (code, ...args) => [process.execPath, ['-e', code, '--', ...args]];
