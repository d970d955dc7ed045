import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Catcher } from 'bytecatcher';
import { describe, expect, test, vi } from 'vitest';
import { collect } from '../support/bytes.js';
import { has } from '../support/system.js';
import { eventually, isAlive, program, readPids } from './support.js';

const sh = (script, options) => Catcher.spawn('sh', ['-c', script], options);
const IDLE = 'echo $$; while :; do sleep .02; done';
const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4096 };

describe.runIf(has.sh())('stop()', () => {
  test.each(['tail', 'separate', 'merge'])(
    "keeps the last words and fails the run, with stderr '%s'",
    async (stderr) => {
      using run = await sh(`trap 'echo report; echo why >&2; exit 0' TERM; ${IDLE}`, { stderr });
      const [pid] = await readPids(run.output, 1);
      expect(await Promise.all([run.stop(), run.stop()])).toEqual(
        Array(2).fill({ exitCode: 0, signal: null }),
      );
      expect([isAlive(pid), run.output.ended]).toEqual([false, true]);
      const result = await run.result();
      expect(result.stdout + result.stderr).toBe(`${pid}\nreport\nwhy\n`);
      expect(result.failure.message).toMatch(/'sh' was stopped early and exited with code 0/);
      expect(result.failure.timedOut).toBeUndefined();
    },
  );

  test('does not wait for a reader, and loses nothing to a full window', async () => {
    const script = `trap 'head -c 700000 /dev/zero; exit 5' TERM; ${IDLE}`;
    using run = await sh(script, { ...WINDOW, killGrace: 60_000 });
    const cursor = run.output.cursor();
    await cursor.readUntil('\n');
    expect(await run.stop()).toEqual({ exitCode: 5, signal: null });
    const { bytes, error } = await collect(cursor);
    expect([bytes.length, error.exitCode]).toEqual([700_000, 5]);
  });

  test.runIf(has.pipeRoom(60_000)).each([{}, { timeout: 60_000, killTree: true }])(
    'does not fail a run that is over, though its output is unread, with %j',
    async (options) => {
      using run = await sh('head -c 60000 /dev/zero', { ...WINDOW, ...options });
      await run.exited;
      await run.stop();
      expect((await run.output.cursor().bytes()).length).toBe(60_000);
    },
  );

  test.each([false, true])('ends an output that a descendant holds, with killTree %s', async (killTree) => {
    using run = await sh('sleep 100 & echo $!', { killTree, killGrace: 60_000 });
    const [pid] = await readPids(run.output, 1);
    await run.exited;
    await run.stop();
    const survived = isAlive(pid);
    if (survived) process.kill(pid);
    expect(survived).toBe(!killTree);
    expect((await run.result()).failure).toMatchObject({ code: 'ERR_SOURCE_FAILED', exitCode: 0 });
  });

  test("ends both outputs with the run's failure, though a descendant floods stderr", async () => {
    using run = await sh(`yes >&2 & ${IDLE}`, {
      stderr: 'separate',
      whenFull: 'drop-oldest',
      maxBytes: 4096,
    });
    await readPids(run.output, 1);
    await run.stop();
    const { failure } = await run.result({ tail: 0 });
    expect([failure.signal, run.stderr.failure]).toEqual(['SIGTERM', failure]);
  });

  test('fails a stderr that it cuts off after stdout has ended', async () => {
    using run = await sh('sleep 100 >/dev/null &', { stderr: 'separate', killTree: true });
    await run.output.load();
    await run.stop();
    await expect(run.stderr.load()).rejects.toThrow(/was stopped early/);
  });

  test('is not needed for the last stderr of a descendant that holds both outputs', async () => {
    using run = await sh('(sleep .3; echo out; exec >&-; echo why >&2) & exit 1');
    expect(await run.result()).toMatchObject({ stderr: 'why\n', failure: { stderr: 'why\n' } });
  });

  test('waits for a descendant that cleans up after the command has gone, and keeps its words', async () => {
    const helper = `trap 'sleep .3; echo late; echo later >&2; exit' TERM; ${IDLE}`;
    using run = await Catcher.spawn('sh', ['-c', 'sh -c "$0" & wait', helper], {
      killTree: true,
      killGrace: 60_000,
    });
    const [pid] = await readPids(run.output, 1);
    await run.stop();
    expect(isAlive(pid)).toBe(false);
    expect(await run.result()).toMatchObject({
      stdout: `${pid}\nlate\n`,
      stderr: expect.stringMatching(/later\n$/),
    });
  });

  test.each([false, true])('sends SIGKILL after killGrace, with killTree %s', async (killTree) => {
    using run = await sh(`trap '' TERM; ${IDLE}`, { killTree, killGrace: 20 });
    await readPids(run.output, 1);
    expect(await run.stop()).toEqual({ exitCode: null, signal: 'SIGKILL' });
    expect(run.output.failure.message).toMatch(/was stopped early and was killed by SIGKILL/);
  });

  test('can be awaited after close(), and asyncDispose does both', async () => {
    const [closed, disposed] = await Promise.all([sh(IDLE), sh(IDLE, { killTree: true })]);
    closed.close();
    expect((await closed.stop()).signal).toBe('SIGTERM');
    await disposed[Symbol.asyncDispose]();
    expect(isAlive(disposed.child.pid)).toBe(false);
    expect(() => disposed.output.cursor()).toThrow(/closed/);
  });

  test('keeps this process alive until it is done, and a timeout does not', async () => {
    const { done } = program(`
      const script = "(trap '' TERM; echo up; exec sleep 100 >/dev/null 2>&1) &";
      const run = await Catcher.spawn('sh', ['-c', script], { killTree: true, killGrace: 50, timeout: 1e6 });
      await run.result();
      console.log((await run.stop()).exitCode);`);
    expect(await done).toMatchObject({ exitCode: 0, printed: '0\n' });
  });

  test.concurrent('rejects if the command cannot be killed', async () => {
    using run = await sh('exec sleep 100', { killGrace: 0 });
    run.child.kill = () => false;
    await expect(run.stop()).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(await run.result()).toMatchObject({ exitCode: null, failure: { code: 'ERR_TIMEOUT' } });
    process.kill(run.child.pid);
  });
});

describe.runIf(has.sh())('timeout', () => {
  test('stops the command, and says so', async () => {
    using run = await Catcher.spawn('sleep', ['100'], { timeout: 10 });
    expect((await run.result()).failure).toMatchObject({
      message: expect.stringMatching(/^The command 'sleep' timed out after 10 ms and was killed by SIGTERM/),
      timedOut: true,
      stderr: '',
    });
  });

  test.runIf(has.proc())('is no failure of a command that finished while this process was busy', async () => {
    using run = await sh('echo done', { timeout: 1 });
    // Blocks the event loop until the command has exited.
    while (isAlive(run.child.pid));
    expect(await run.result()).toMatchObject({ stdout: 'done\n', failure: undefined });
  });
});

describe.runIf(has.sh())('killSignal', () => {
  const script = `trap 'exit 7' HUP; ${IDLE}`;

  test.each([
    ['stop()', (run) => run.stop()],
    ['close()', (run) => run.close()],
    ['abort()', (run) => run.output.abort()],
  ])('is sent by %s', async (_, stop) => {
    using run = await sh(script, { killSignal: 'SIGHUP' });
    await readPids(run.output, 1);
    stop(run);
    expect((await run.exited).exitCode).toBe(7);
  });

  test('and killGrace apply to Catcher.from(child), and to nothing else', async () => {
    const child = spawn('sh', ['-c', `trap '' HUP; ${IDLE}`]);
    const kill = vi.spyOn(child, 'kill');
    const output = Catcher.from(child, { killSignal: 1, killGrace: 10 });
    await readPids(output, 1);
    output.close();
    await once(child, 'exit');
    expect(kill.mock.calls).toEqual([['SIGHUP'], ['SIGKILL']]);
    expect(() => Catcher.from(['a'], { killGrace: 1 })).toThrow(/killGrace has no effect/);
  });

  test('and killGrace apply when this process exits', async () => {
    const { done } = program(`
      const script = "trap 'echo hangup >&2' HUP; echo $$; while :; do sleep .02 & wait; done";
      const options = { killTree: true, killSignal: 'SIGHUP', killGrace: 500, stderr: 'inherit' };
      const inner = \`require('./dist/index.cjs').Catcher.spawn('sh', ['-c', "\${script}"], \${JSON.stringify(options)})
        .then((run) => run.waitFor(/.+/)).then(([pid]) => { console.log(pid); process.exit(); })\`;
      spawn(process.execPath, ['-e', inner], { stdio: ['ignore', 1, 1] });`);
    const [pid, word] = (await done).printed.split('\n');
    expect(word).toBe('hangup');
    await eventually(() => !isAlive(Number(pid)));
  });
});

describe.runIf(has.sh())("the program's own kill", () => {
  const script = `trap 'echo bye; exit 0' TERM INT; ${IDLE}`;

  test.each([[[]], [[undefined]], [[15]], [[2]], [['SIGTERM']]])(
    'with %j leaves it to the exit',
    async (args) => {
      using run = await sh(script);
      const child = spawn('sh', ['-c', script], { timeout: 60_000 });
      for (const [killed, output] of [
        [run.child, run.output],
        [child, Catcher.from(child)],
      ]) {
        await readPids(output, 1);
        killed.kill(...args);
        expect(await output.cursor().text()).toBe(`${killed.pid}\nbye\n`);
      }
    },
  );

  test("is told from Node's timeout whatever the signal, the stack settings and the wrappers", async () => {
    const { done } = program(`
      const { execFileSync } = await import('node:child_process');
      Object.assign(Error, { stackTraceLimit: 0, prepareStackTrace: () => 'mine' });
      const mark = (await import('node:os')).tmpdir() + '/trap-is-set-' + process.pid;
      const script = "trap 'exit 0' HUP; : >$0; while :; do sleep .02; done";
      const child = spawn('sh', ['-c', script, mark], { timeout: 1, killSignal: 'SIGHUP' });
      const output = Catcher.from(child);
      const { kill } = child;
      child.kill = (signal) => kill.call(child, signal);
      // Blocking keeps the timer from firing before the trap is set.
      execFileSync('sh', ['-c', 'until [ -e $0 ]; do sleep .01; done; rm $0', mark]);
      const error = await output.load().catch((error) => error);
      console.log(error.exitCode, error.cause.code, Error.stackTraceLimit, new Error().stack);`);
    expect((await done).printed).toBe('0 ERR_TIMEOUT 0 mine\n');
  });
});
