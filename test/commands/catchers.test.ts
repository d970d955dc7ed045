import { execFile, execFileSync, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { createGunzip } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/bytes.js';
import { isPending } from '../support/steps.js';
import { has, nodeCommand } from '../support/system.js';
import { eventually, isAlive, program, readPids } from './support.js';

const sh = (script, options) => spawn('sh', ['-c', script], options);
const node = (code) => spawn(...nodeCommand(code));
const IDLE = 'echo 1; while :; do sleep .02; done';
const OBLIGING = `trap 'exit 0' TERM; ${IDLE}`;

describe.runIf(has.sh())('a run that is cut off fails, even if the child exits with 0', () => {
  test.each([undefined, 'any'])("by spawn's signal, with exitCodes %s", async (exitCodes) => {
    const stop = new AbortController();
    const output = Catcher.from(sh(OBLIGING, { signal: stop.signal }), { exitCodes });
    await readPids(output, 1);
    stop.abort();
    await expect(output.load()).rejects.toMatchObject({ exitCode: 0, cause: { name: 'AbortError' } });
  });

  test.each([undefined, 'SIGINT'])("by spawn's timeout, with killSignal %s", async (killSignal) => {
    const mark = join(tmpdir(), `trap-is-set-${process.pid}`);
    const output = Catcher.from(
      sh(`trap 'exit 0' TERM INT; : >${mark}; ${IDLE}`, { timeout: 1, killSignal }),
    );
    // Blocking keeps the timer from firing before the trap is set.
    execFileSync('sh', ['-c', `until [ -e ${mark} ]; do sleep .01; done; rm ${mark}`]);
    await expect(output.load()).rejects.toMatchObject({ exitCode: 0, cause: { code: 'ERR_TIMEOUT' } });
  });

  test("but not by the program's own kill(), which the child may answer as it likes", async () => {
    const child = sh(OBLIGING);
    const output = Catcher.from(child);
    await readPids(output, 1);
    child.kill();
    expect(await output.cursor().text()).toBe('1\n');
  });
});

describe.runIf(has.sh())('a transform that ends early', () => {
  const PADDED = 'echo a | gzip; head -c 1000000 /dev/zero';
  const gunzipped = (child) => collect(Catcher.from(child, { transform: createGunzip() }));

  test.each([0, 3])('still gets exit code %i', async (code) => {
    const { bytes, error } = await gunzipped(sh(`${PADDED}; exit ${code}`));
    expect([`${bytes}`, error?.exitCode ?? 0]).toEqual(['a\n', code]);
  });

  test.concurrent('stops a child that runs on', async () => {
    const child = sh(`${PADDED}; exec sleep 100`);
    const exited = once(child, 'exit');
    expect(await gunzipped(child)).toEqual({ bytes: Buffer.from('a\n') });
    expect(await exited).toEqual([null, 'SIGTERM']);
  });
});

describe.runIf(has.sh())("catchers on a child's stdout and stderr", () => {
  const NOISY = 'head -c 1000000 /dev/zero >&2 && echo done';

  test.each([
    'stderr child',
    'child stderr',
    'stderr child close',
    'stderr close child',
    'child stderr close',
    'stderr child wait close',
    'child stderr wait close',
    'stderr wait child',
  ])('in the order %s neither block nor kill it', async (order) => {
    const child = sh(NOISY);
    let output: Catcher;
    let stderr: Catcher;
    for (const step of order.split(' ')) {
      if (step === 'child') output = Catcher.from(child);
      else if (step === 'stderr') stderr = Catcher.from(child.stderr);
      else if (step === 'close') stderr.close();
      else await stderr.readAt(0, 1);
    }
    expect(await output.cursor().text()).toBe('done\n');
    if (!order.includes('close')) expect(await stderr.load()).toBe(1_000_000);
  });

  test('a catcher of stderr that overflows does not stop the child', async () => {
    const child = sh(NOISY);
    const [output, stderr] = [Catcher.from(child), Catcher.from(child.stderr, { maxBytes: 10 })];
    await expect(stderr.load()).rejects.toMatchObject({ code: 'ERR_FULL' });
    expect(await output.cursor().text()).toBe('done\n');
  });

  test('a catcher of stderr keeps the readAhead that it was given', async () => {
    const child = sh(NOISY);
    const [stderr, output] = [Catcher.from(child.stderr, { readAhead: 0 }), Catcher.from(child)];
    await setTimeout(50);
    expect([stderr.length, output.ended]).toEqual([0, false]);
    expect([await stderr.load(), await output.load()]).toEqual([1_000_000, 5]);
  });

  test.each([5, 1_000_000])('a late catcher of stderr gets all %i bytes, or is refused', async (length) => {
    const child = sh(`head -c ${length} /dev/zero >&2; echo 1; read line; echo >&2`);
    let drained = 0;
    child.stderr.push = new Proxy(child.stderr.push, {
      apply(push, stream, [chunk]) {
        drained += chunk?.length ?? 0;
        return push.call(stream, chunk);
      },
    });
    Catcher.from(child);
    await eventually(() => drained === length);
    child.stdin.end();
    if (length > 5) expect(() => Catcher.from(child.stderr)).toThrow(/start of the child's stderr is gone/);
    else expect(await Catcher.from(child.stderr).load()).toBe(length + 1);
  });

  test("a catcher of stderr gets a cancelled child's last words", async () => {
    const child = sh(`trap 'echo bye >&2; exit' TERM; ${IDLE}`);
    const [output, stderr] = [Catcher.from(child), Catcher.from(child.stderr)];
    await readPids(output, 1);
    output.close();
    expect(await stderr.cursor().text()).toBe('bye\n');
  });
});

describe.runIf(has.sh())('a cancelled child', () => {
  test('can write to both pipes while it cleans up', async () => {
    const flood = 'head -c 1000000 /dev/zero';
    const child = sh(`trap '${flood} && ${flood} >&2 && exit 7' TERM; ${IDLE}`);
    const output = Catcher.from(child);
    await readPids(output, 1);
    output.abort();
    expect(await once(child, 'close')).toEqual([7, null]);
  });

  test.concurrent.each([
    ['that still runs', 'wait', '', ''],
    ['that has exited', 'exit', "await new Promise((resolve) => child.on('exit', resolve));", ''],
    ['whose stderr has a catcher', 'wait', '', 'Catcher.from(child.stderr);'],
  ])('%s leaves nothing that keeps this process alive', async (_, last, before, also) => {
    const { done } = program(`
      const child = spawn('sh', ['-c', 'sleep 100 & echo $!; ${last}']);
      const output = Catcher.from(child);
      ${also} ${before}
      console.log(String(await output.cursor().readUntil('\\n')));
      output.close();`);
    const { exitCode, printed } = await done;
    expect([exitCode, isAlive(Number(printed))]).toEqual([0, true]);
    process.kill(Number(printed));
  });
});

describe('exitCodes and drainTimeout', () => {
  test('decide which exit is clean', async () => {
    expect(
      await Catcher.from(node("console.log('a'); process.exitCode = 1"), { exitCodes: [0, 1] })
        .cursor()
        .text(),
    ).toBe('a\n');
    await expect(
      Catcher.from(node('process.exitCode = 2'), { exitCodes: [0, 1] }).load(),
    ).rejects.toMatchObject({
      exitCode: 2,
    });
  });

  test.runIf(has.pipeRoom(90_000))(
    'end the output without a descendant, and lose no byte to a slow reader',
    async () => {
      const child = sh('sleep 100 & echo $!; head -c 90000 /dev/zero');
      const options = { drainTimeout: 0, retain: 'unread', whenFull: 'wait', maxBytes: 1024 };
      const cursor = Catcher.from(child, options).cursor();
      await once(child, 'exit');
      await setTimeout(50);
      const pid = Number(await cursor.readUntil('\n'));
      const { bytes, error } = await collect(cursor);
      process.kill(pid);
      expect([bytes.length, error]).toEqual([90_000, undefined]);
    },
  );

  test('are refused where there is no child', () => {
    expect(() => Catcher.from(['a'], { exitCodes: [1] })).toThrow(/exitCodes has no effect unless/);
    expect(() => Catcher.from(new PassThrough(), { drainTimeout: 0 })).toThrow(/drainTimeout has no effect/);
    expect(() => Catcher.withWriter({ exitCodes: [1] })).toThrow(/Unknown option 'exitCodes'/);
  });
});

describe('by its shape', () => {
  function standIn() {
    const pipes = { stdout: new PassThrough(), stderr: new PassThrough() };
    return Object.assign(new EventEmitter(), pipes, { exitCode: null, signalCode: null, kill() {} });
  }

  /** A promise that also iterates over lines, as process libraries give. */
  const libraryRun = (promise, fields) =>
    Object.assign(promise, fields, {
      async *[Symbol.asyncIterator]() {
        yield 'a line without its end';
      },
    });

  test('a stand-in is a child', async () => {
    const child = standIn();
    const result = collect(Catcher.from(child));
    child.stdout.end('out');
    child.stderr.end('why');
    expect(await isPending(result)).toBe(true);
    Object.assign(child, { exitCode: 2 }).emit('exit', 2, null);
    expect(await result).toMatchObject({ bytes: Buffer.from('out'), error: { exitCode: 2, stderr: 'why' } });
  });

  test.each(['nodeChildProcess', 'child'])(
    'a promise with a %s is that child, and its rejection is handled',
    async (field) => {
      const child = node("console.log('1\\n2\\n3'); process.exitCode = 4");
      const promise = once(child, 'close').then(() => Promise.reject(new Error('failed')));
      const result = await collect(Catcher.from(libraryRun(promise, { [field]: child })));
      expect(result).toMatchObject({ bytes: Buffer.from('1\n2\n3\n'), error: { exitCode: 4 } });
    },
  );

  test("a web process, as Bun's and Deno's, is a child", async () => {
    const pipes = () => ({
      pid: 1,
      kill() {},
      stdout: new Blob(['out']).stream(),
      stderr: new Blob(['why']).stream(),
    });
    for (const exit of [{ exited: Promise.resolve(2) }, { status: Promise.resolve({ code: 2 }) }]) {
      const result = await collect(Catcher.from({ ...pipes(), ...exit }));
      expect(result).toMatchObject({ bytes: Buffer.from('out'), error: { exitCode: 2, stderr: 'why' } });
    }
  });

  test('a promisified execFile gives its bytes, unless it decodes them', async () => {
    const command = nodeCommand('process.stdout.write(Buffer.of(255)); process.exitCode = 1');
    const run = (options) => promisify(execFile)(...command, options);
    const output = Catcher.from(run({ encoding: 'buffer' }), { exitCodes: [1] });
    expect(await output.cursor().bytes()).toEqual(Buffer.of(255));
    const decoded = run();
    expect(() => Catcher.from(decoded)).toThrow(/decoded as text.*Catcher\.spawn/);
    await once(decoded.child, 'close');
    await setImmediate();
  });

  test('the result of a process that is over is refused', () => {
    const result = { exitCode: 0, stdout: '1\n2\n', [Symbol.iterator]: () => ['1', '2'].values() };
    expect(() => Catcher.from(result)).toThrow(/without awaiting it/);
  });
});
