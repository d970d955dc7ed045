import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { isPending } from '../support/steps.js';
import { has } from '../support/system.js';
import { eventually, gone, isAlive, program, readPids } from './support.js';

const tree = (script, options) => Catcher.spawn('sh', ['-c', script], { killTree: true, ...options });
const groupOf = (pid) => Number(fs.readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ')[1].split(' ')[2]);

/** Calls `onRead` before each file of /proc is read. */
function watchProc(onRead) {
  const { readFileSync } = fs;
  const spy = vi.spyOn(fs, 'readFileSync').mockImplementation((path, options) => {
    if (`${path}`.startsWith('/proc/')) onRead(path);
    return readFileSync(path, options);
  });
  return () => {
    spy.mockRestore();
  };
}

const failWith = (code) => {
  throw Object.assign(new Error(code), { code });
};

afterEach(() => {
  vi.restoreAllMocks();
});

describe.runIf(has.proc() && has.program('timeout') && has.program('setsid'))('killTree', () => {
  /** The command has exited, and has left `pid`, which makes a group of its own only afterwards. */
  async function lateGroup() {
    const run = await tree(
      '(trap "exec timeout 100 sleep 100" USR1; echo up; exec >&- 2>&-; while :; do sleep .02; done) & echo $!',
    );
    const pid = Number((await run.waitFor(/^\d+$/))[0]);
    await run.result();
    process.kill(pid, 'SIGUSR1');
    await eventually(() => groupOf(pid) === pid);
    return { run, pid };
  }

  test('stops a descendant that makes its group after the command has exited', async () => {
    const { run, pid } = await lateGroup();
    await run.stop();
    expect(isAlive(pid)).toBe(false);
  });

  test.each(['EMFILE', 'ENOENT'])('stops it once /proc can be read again after %s', async (code) => {
    const { run, pid } = await lateGroup();
    const restore = watchProc(() => failWith(code));
    const stopped = run.stop();
    await setTimeout(100);
    expect(await isPending(stopped)).toBe(true);
    restore();
    await stopped;
    expect(isAlive(pid)).toBe(false);
  });

  test('stops it where the kernel keeps no lists of children', async () => {
    watchProc((path) => path.endsWith('/children') && failWith('ENOENT'));
    const { run, pid } = await lateGroup();
    await run.stop();
    expect(isAlive(pid)).toBe(false);
  });

  test('stops a command that /proc hides', async () => {
    const run = await tree('exec sleep 100');
    watchProc((path) => path.startsWith(`/proc/${run.child.pid}/`) && failWith('ENOENT'));
    expect((await run.stop()).signal).toBe('SIGTERM');
  });

  test('does not take the death of a child for that of its parent', async () => {
    const run = await tree("sleep 100 & trap '' TERM; echo $$; exec sleep 100", { killGrace: 100 });
    await readPids(run.output, 1);
    expect((await run.stop()).signal).toBe('SIGKILL');
  });

  test('stops a member whose parent has become a daemon, and leaves the daemon', async () => {
    const daemon = "exec setsid sh -c 'echo $$; exec sleep 100 >&- 2>&-'";
    const run = await tree(`(sleep 100 >&- 2>&- & echo $!; ${daemon}) & read line`, { stdin: 'pipe' });
    const [member, parent] = await readPids(run.output, 2);
    run.child.stdin.end('\n');
    await run.exited;
    await run.stop();
    expect([isAlive(member), isAlive(parent)]).toEqual([false, true]);
    process.kill(parent);
  });

  test.runIf(has.file(`/proc/1/task/1/children`))("reads nothing of other commands' processes", async () => {
    const start = () => tree('sleep 100 & echo $!; wait');
    const [run, ...others] = await Promise.all(Array.from({ length: 6 }, start));
    const theirs = await Promise.all(
      others.map(async (run) => [run.child.pid, ...(await readPids(run.output, 1))]),
    );
    const pids = await readPids(run.output, 1);
    const read = new Set();
    const restore = watchProc((path) => read.add(Number(path.split('/')[2])));
    await run.stop();
    restore();
    expect([read.has(pids[0]), theirs.flat().filter((pid) => read.has(pid))]).toEqual([true, []]);
    await Promise.all(others.map((other) => other.stop()));
  });

  const asPid1 = [process.getuid?.() ? '-Urpf' : '-pf', '--mount-proc'];
  test.runIf(spawnSync('unshare', [...asPid1, 'true']).status === 0)(
    'as PID 1, counts a dead orphan as gone',
    async () => {
      const code = `require('./dist/index.cjs').Catcher.spawn('sh', ['-c', 'sleep 100 & echo up'], { killTree: true, killGrace: 1e6 })
      .then((run) => run.exited.then(run.stop))
      .then(() => console.log(process.pid, process.listenerCount('SIGTERM')))`;
      using run = await Catcher.spawn('unshare', [...asPid1, process.execPath, '-e', code]);
      expect(await run.output.cursor().text()).toBe('1 0\n');
    },
  );
});

describe.runIf(has.sh())('each Ctrl-C reaches the command once', () => {
  /** Prints a line for each SIGINT that the library sends. */
  async function start(listen, options = '') {
    const { child, done } = program(`
      const { writeSync } = await import('node:fs');
      const { kill } = process;
      process.kill = (pid, signal) => {
        if (pid < 0 && signal === 'SIGINT') writeSync(1, 'sent\\n');
        return kill(pid, signal);
      };
      const raise = (listener) => process.off('SIGINT', listener).kill(process.pid, 'SIGINT');
      const script = "trap '' INT; echo up; exec sleep 100";
      const run = await Catcher.spawn('sh', ['-c', script], { killTree: true, killGrace: 100, ${options} });
      await run.waitFor('up');
      ${listen};
      console.log(run.child.pid);`);
    const pid = Number.parseInt((await once(child.stdout, 'data'))[0], 10);
    return { child, pid, sent: done.then(({ printed }) => printed.split('\n').length - 2) };
  }

  const ALONE =
    "process.on('SIGINT', function hook() { if (process.listenerCount('SIGINT') === 1) raise(hook); })";

  test.concurrent.each([
    ['beside a hook that raises it again', ALONE],
    ['beside one that does so later', "process.once('SIGINT', () => setTimeout(raise, 200, () => {}))"],
    [
      'beside two that do so in turn',
      `${ALONE}; process.once('SIGINT', () => setTimeout(raise, 20, () => {}))`,
    ],
    ['beside a listener that stops the run', "process.on('SIGINT', run.stop)", "killSignal: 'SIGINT'"],
  ])('%s', async (_, listen, options = '') => {
    const { child, pid, sent } = await start(listen, options);
    child.kill('SIGINT');
    expect(await sent).toBe(1);
    await gone([pid]);
  });

  test('also the second, for a program that goes on handling them', async () => {
    const { child, sent } = await start(
      "let count = 0; process.on('SIGINT', () => ++count === 2 && run.stop())",
    );
    child.kill('SIGINT');
    await once(child.stdout, 'data');
    child.kill('SIGINT');
    expect(await sent).toBe(2);
  });
});
