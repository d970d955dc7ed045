import { spawn, spawnSync } from 'node:child_process';
import fs from 'node:fs';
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

function succeeds(check) {
  try {
    return check();
  } catch {
    return false;
  }
}

function withTempPath(check) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'bytecatcher-test-'));
  const answer = succeeds(() => check(join(folder, 'file')));
  fs.rmSync(folder, { recursive: true });
  return answer;
}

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
  file: (path) => has.sh() && fs.existsSync(path),

  /** A `/proc` like that of Linux. */
  proc: remembered(() =>
    succeeds(() => fs.readFileSync('/proc/self/stat', 'latin1').startsWith(`${process.pid} `)),
  ),

  /** Signals that a process can handle. On Windows, `kill` ends it at once. */
  signals: remembered(() => {
    const code =
      "process.on('SIGTERM', () => process.exit(7)).kill(process.pid); setInterval(() => {}, 1000)";
    return spawnSync(process.execPath, ['-e', code], { stdio: 'ignore' }).status === 7;
  }),

  /** A child's stdout that holds this many unread bytes. On macOS it may hold only 8 KiB. */
  pipeRoom: remembered(
    (bytes) =>
      has.sh() &&
      withTempPath((path) => {
        const child = spawn('sh', ['-c', `head -c ${bytes} /dev/zero && : >"$0"`, path]);
        // Node cannot read from the pipe while this thread is blocked.
        const wait = 'for i in $(seq 300); do [ -e "$0" ] && exit; sleep .01; done; exit 1';
        const { status } = spawnSync('sh', ['-c', wait, path]);
        child.stdout.destroy();
        return status === 0;
      }),
  ),

  /** The right to make symbolic links, which Windows gives to few users. */
  symlinks: remembered(() =>
    withTempPath((path) => {
      fs.symlinkSync(process.execPath, path);
      return fs.existsSync(path);
    }),
  ),

  /** Files whose unwritten part takes no room on the disk. */
  sparseFiles: remembered(() =>
    withTempPath((path) => {
      fs.writeFileSync(path, '');
      fs.truncateSync(path, 2 ** 24);
      return fs.statSync(path).blocks < 1024;
    }),
  ),
};

/** How many descriptors are open. On Windows only files have one, so the first few numbers are enough to try. */
export function countDescriptors() {
  if (has.file('/dev/fd')) return fs.readdirSync('/dev/fd').length;
  return Array.from({ length: 64 }, (_, fd) => succeeds(() => fs.fstatSync(fd))).filter(Boolean).length;
}

/** A command for every system: `Catcher.spawn(...nodeCommand('console.log(1)'), options)`. */
export const nodeCommand = (code, ...args) => [process.execPath, ['-e', code, '--', ...args]];
