import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { Server } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { createGunzip } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { eventually, gone, isAlive, program, readPids } from '../commands/support.js';
import { collect, pattern, sha256 } from '../support/bytes.js';
import { isPending } from '../support/steps.js';
import { countDescriptors, has, nodeCommand } from '../support/system.js';
import { inWorker } from '../support/threads.js';

const root = realpathSync(mkdtempSync(join(tmpdir(), 'spawn-')));
const folder = (name) => mkdirSync(join(root, name), { recursive: true });
const TEMP = { 'a socket pair': folder('t'), "Node's pipes": folder('long'.repeat(30)) };
const DATA = join(root, 'data');
const data = pattern(1_000_000);
const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4096 };

let files = 0;
const newPath = () => join(root, `file-${files++}`);
const sh = (script, options) => Catcher.spawn('sh', ['-c', script], options);
const textOf = async (run) => (await run).output.cursor().text();

beforeAll(() => writeFileSync(DATA, data));
afterEach(() => vi.restoreAllMocks());
afterAll(() => {
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

describe.runIf(has.sh()).each(Object.keys(TEMP))('through %s', (way) => {
  const isPair = way === 'a socket pair';
  beforeAll(() => void vi.stubEnv('TMPDIR', TEMP[way]));

  test('every cursor gets the exact bytes', async () => {
    const run = await Catcher.spawn('cat', [DATA]);
    // Other systems get the pair only for 'merge'.
    expect(run.child.stdout === null).toBe(isPair && process.platform === 'linux');
    expect(run.stderr).toBeUndefined();
    const copies = await Promise.all([run.output.cursor().bytes(), run.output.cursor().bytes()]);
    expect(copies.map(sha256)).toEqual([sha256(data), sha256(data)]);
    expect(await run.exited).toEqual({ exitCode: 0, signal: null });
  });

  test.each([70_000, 300_000, 1_000_000])(
    'a burst of %i bytes arrives though the command goes quiet',
    async (size) => {
      using run = await sh(`for i in 1 2 3; do head -c ${size} ${DATA} | dd obs=${size}; read _; done`, {
        stdin: 'pipe',
      });
      const cursor = run.output.cursor();
      for (let burst = 0; burst < 3; burst++) {
        expect(sha256(await cursor.readExactly(size))).toBe(sha256(data.subarray(0, size)));
        run.child.stdin.write('\n');
      }
      expect(await cursor.readChunk()).toBe(null);
    },
  );

  test('the command finishes although nobody reads', async () => {
    const run = await Catcher.spawn('cat', [DATA]);
    await run.exited;
    expect(await run.output.load()).toBe(data.length);
  });

  test('a full window blocks the command, and loses nothing', async () => {
    const run = await Catcher.spawn('cat', [DATA], WINDOW);
    const cursor = run.output.cursor();
    await eventually(() => run.output.length === 4096);
    await setTimeout(30);
    expect(await isPending(run.exited)).toBe(true);
    expect(sha256((await collect(cursor)).bytes)).toBe(sha256(data));
  });

  test('it runs in a worker', async () => {
    const { result } = inWorker(new URL('./spawn-jobs.js', import.meta.url), 'hashOfCat', DATA);
    expect(await result).toBe(sha256(data));
  });

  test('a transform and a file apply to the output', async () => {
    const file = newPath();
    const run = await sh('echo zipped | gzip; echo plain >&2', {
      transform: createGunzip(),
      file,
      stderr: 'separate',
    });
    expect([await textOf(run), await run.stderr.cursor().text()]).toEqual(['zipped\n', 'plain\n']);
    run.close();
    expect(readFileSync(file, 'utf8')).toBe('zipped\n');
  });

  test("Node's options are passed on, and there is no shell unless asked for", async () => {
    const options = { cwd: pathToFileURL(root), env: { PATH: process.env.PATH, A: 'a' }, argv0: 'zero' };
    expect(await textOf(sh('pwd; echo $0 $A $HOME', options))).toBe(`${root}\nzero a\n`);
    expect(await textOf(Catcher.spawn('echo', ['$HOME; *']))).toBe('$HOME; *\n');
    expect(await textOf(Catcher.spawn('echo a | tr a b', { shell: true }))).toBe('b\n');
  });

  test('stdin is empty unless it is piped, and a command need not read it', async () => {
    expect(await textOf(Catcher.spawn('cat'))).toBe('');
    for (const command of ['cat', 'true']) {
      const run = await Catcher.spawn(command, [], { stdin: 'pipe' });
      run.child.stdin.end(data);
      expect(await run.output.load()).toBe(command === 'cat' ? data.length : 0);
    }
  });

  test("'inherit' gives the command this process's stdin and stderr", async () => {
    const { done } = program(`
      const inner = "Catcher.spawn('sh', ['-c', 'cat >&2'], { stdin: 'inherit', stderr: 'inherit' })";
      const code = "const { Catcher } = require('./dist/index.cjs');" + inner;
      const child = spawn(process.execPath, ['-e', code], { stdio: ['pipe', 'ignore', 1] });
      child.stdin.end('passed on');`);
    expect((await done).printed).toBe('passed on');
  });

  describe('the end', () => {
    test('a failure comes after the output, with the tail of stderr', async () => {
      const run = await sh('echo out; head -c 500000 /dev/zero >&2; echo why >&2; exit 3');
      const { bytes, error } = await collect(run.output);
      expect(`${bytes}`).toBe('out\n');
      expect(error).toMatchObject({ code: 'ERR_SOURCE_FAILED', exitCode: 3, signal: null });
      expect(error.stderr).toBe(`${'\0'.repeat(65532)}why\n`);
      expect(await run.exited).toEqual({ exitCode: 3, signal: null });
    });

    test.each([
      ['exit 1', [0, 1], undefined],
      ['exit 2', [0, 1], { exitCode: 2 }],
      ['exit 0', [1], { exitCode: 0 }],
      ['exit 200', 'any', undefined],
      ['kill -9 $$', 'any', { exitCode: null, signal: 'SIGKILL' }],
    ])('%s with exitCodes %j', async (script, exitCodes, failure) => {
      const { error } = await collect((await sh(script, { exitCodes })).output);
      expect(error).toEqual(failure && expect.objectContaining(failure));
    });

    test('it waits for a descendant that holds the output', async () => {
      const go = newPath();
      const run = await sh(`(until [ -e ${go} ]; do sleep .02; done; echo late) & echo early`);
      await run.exited;
      await setTimeout(30);
      expect(run.output.ended).toBe(false);
      writeFileSync(go, '');
      expect(await textOf(run)).toBe('early\nlate\n');
    });

    test.runIf(has.pipeRoom(90_000)).each(['tail', 'merge', 'separate'])(
      "drainTimeout loses no byte to a slow reader, with stderr '%s'",
      async (stderr) => {
        const run = await sh(`sleep 100 & head -c 90000 ${DATA}`, {
          ...WINDOW,
          stderr,
          drainTimeout: 0,
          killTree: true,
        });
        const cursor = run.output.cursor();
        await run.exited;
        await setTimeout(50);
        const { bytes, error } = await collect(cursor);
        expect([sha256(bytes), error]).toEqual([sha256(data.subarray(0, 90_000)), undefined]);
        await run.stderr?.load();
        run.close();
      },
    );

    test('drainTimeout ends the output although a descendant never stops writing', async () => {
      const run = await sh('yes & echo', { drainTimeout: 0, whenFull: 'drop-oldest', maxBytes: 65536 });
      expect(await run.output.load()).toBeGreaterThan(0);
    });

    test('a descendant may write until drainTimeout, and the exit code still counts', async () => {
      const run = await sh('(sleep .1; echo late) & exit 4', { drainTimeout: 50_000 });
      expect(await collect(run.output)).toMatchObject({
        bytes: Buffer.from('late\n'),
        error: { exitCode: 4 },
      });
    });
  });

  describe('stderr', () => {
    const ALTERNATING = 'i=0; while [ $i -lt 4000 ]; do echo out $i; echo err $i >&2; i=$((i+1)); done';

    test(`'merge' gives what 2>&1 does${isPair ? '' : ', in order of arrival'}`, async () => {
      const expected = execFileSync('sh', ['-c', `{ ${ALTERNATING}; } 2>&1`], { encoding: 'utf8' });
      const merged = await textOf(sh(ALTERNATING, { stderr: 'merge' }));
      const byStream = (text) => [/out.*\n/g, /err.*\n/g].map((lines) => text.match(lines).join(''));
      if (isPair) expect(merged).toBe(expected);
      expect([merged.length, ...byStream(merged)]).toEqual([expected.length, ...byStream(expected)]);
    });

    test("'separate' keeps all of it, and ends as the output does", async () => {
      const run = await sh(`cat ${DATA} >&2; echo out; exit 5`, { stderr: 'separate' });
      const output = await collect(run.output);
      const stderr = await collect(run.stderr);
      expect([`${output.bytes}`, sha256(stderr.bytes)]).toEqual(['out\n', sha256(data)]);
      expect(output.error.exitCode).toBe(5);
      expect(stderr.error).toBe(output.error);
    });

    test("'separate' has the same memory options", async () => {
      const run = await sh(`cat ${DATA} >&2`, {
        stderr: 'separate',
        whenFull: 'drop-oldest',
        maxBytes: 1000,
      });
      await run.stderr.load();
      expect(await run.stderr.cursor({ start: 'oldest' }).bytes()).toEqual(data.subarray(-1000));
    });

    test('closing run.stderr neither blocks nor kills the command', async () => {
      const run = await sh(`cat ${DATA} >&2 && echo done`, { ...WINDOW, stderr: 'separate' });
      await eventually(() => run.stderr.length === 4096);
      run.stderr.close();
      expect(await textOf(run)).toBe('done\n');
    });

    test("run.stderr gets a cancelled command's last words, and then the reason", async () => {
      const run = await sh("trap 'echo bye >&2; exit 0' TERM; echo 1; while :; do sleep .02; done", {
        stderr: 'separate',
      });
      await readPids(run.output, 1);
      const error = new Error('enough');
      run.output.abort(error);
      expect(await collect(run.stderr)).toEqual({ bytes: Buffer.from('bye\n'), error });
    });
  });

  describe('stopping', () => {
    test.each(['tail', 'merge', 'separate'])(
      "a cancelled command can write and clean up, with stderr '%s'",
      async (stderr) => {
        const cleanUp = `cat ${DATA} && cat ${DATA} >&2 && exit 7`;
        const run = await sh(`trap '${cleanUp}' TERM; echo 1; while :; do sleep .02; done`, { stderr });
        await readPids(run.output, 1);
        run[Symbol.dispose]();
        expect(await run.exited).toEqual({ exitCode: 7, signal: null });
        expect(() => run.output.cursor()).toThrow(expect.objectContaining({ code: 'ERR_CLOSED' }));
      },
    );

    test('a signal stops the command, and fails the output even if it exits with 0', async () => {
      const stop = new AbortController();
      const run = await sh("trap 'exit 0' TERM; echo 1; while :; do sleep .02; done", {
        signal: stop.signal,
      });
      await readPids(run.output, 1);
      stop.abort();
      expect(await run.exited).toEqual({ exitCode: 0, signal: null });
      await expect(run.output.load()).rejects.toBe(stop.signal.reason);
    });

    test('ERR_FULL stops the command', async () => {
      const run = await Catcher.spawn('yes', { maxBytes: 1000 });
      await expect(run.output.load()).rejects.toMatchObject({ code: 'ERR_FULL' });
      expect((await run.exited).signal).toBe('SIGTERM');
    });

    test.concurrent('a tree three deep that ignores SIGTERM is gone after close()', async () => {
      const script = newPath();
      writeFileSync(script, `trap '' TERM; echo $$; [ $1 = 0 ] && exec sleep 100; sh $0 $(($1 - 1)) & wait`);
      const run = await Catcher.spawn('sh', [script, '3'], { killTree: true });
      const pids = await readPids(run.output, 4);
      expect(pids.filter(isAlive)).toHaveLength(4);
      run.close();
      await gone(pids);
      expect((await run.exited).signal).toBe('SIGKILL');
    });

    test.concurrent.each([
      ['close()', '', "trap '' TERM; sleep 100 & echo $!; wait", 'run.close()'],
      ['drainTimeout', 'drainTimeout: 10', 'sleep 100 & echo $!', 'await run.output.load()'],
    ])('after %s, a descendant does not keep this process alive', async (_, options, script, ending) => {
      const { done } = program(`
        const run = await Catcher.spawn('sh', ['-c', "${script}"], { ${options} });
        console.log(String(await run.output.cursor().readUntil('\\n')));
        ${ending};`);
      const { exitCode, printed } = await done;
      expect([exitCode, isAlive(Number(printed))]).toEqual([0, true]);
      process.kill(Number(printed), 'SIGKILL');
    });
  });

  describe('nothing is left open or on disk', () => {
    async function expectNothingLeft(action) {
      await textOf(Catcher.spawn('true'));
      await setTimeout(150);
      const before = countDescriptors();
      await action();
      await eventually(() => countDescriptors() <= before);
      expect(readdirSync(TEMP[way])).toEqual([]);
    }

    test('after 200 commands at once', () =>
      expectNothingLeft(async () => {
        const numbers = Array.from({ length: 200 }, (_, i) => `${i}\n`);
        const texts = numbers.map((number) => textOf(Catcher.spawn('printf', [number])));
        expect(await Promise.all(texts)).toEqual(numbers);
      }));

    test('after an abort at any moment', () =>
      expectNothingLeft(async () => {
        for (const step of [() => {}, setImmediate]) {
          for (let steps = 0; steps < 8; steps++) {
            const stop = new AbortController();
            const starting = Catcher.spawn('sleep', ['100'], { signal: stop.signal, stderr: 'separate' });
            for (let i = 0; i < steps; i++) await step();
            stop.abort();
            const loaded = starting.then((run) => run.exited.then(() => run.output.load()));
            await expect(loaded).rejects.toBe(stop.signal.reason);
          }
        }
      }));

    test("after a failed start, which rejects with Node's error", () =>
      expectNothingLeft(async () => {
        const file = newPath();
        const cases = [
          [
            'bytecatcher-no-such-command',
            [],
            { file, stderr: 'separate', killTree: true },
            'ENOENT',
            /ENOENT$/,
          ],
          [DATA, [], { stderr: 'merge', stdin: 'pipe' }, 'EACCES', /EACCES$/],
          ['true', [], { cwd: newPath() }, 'ENOENT', /its cwd, '.+', is not a folder/],
          ['true', [], { cwd: DATA }, 'ENOTDIR', /its cwd, '.+', is not a folder/],
          ['true', ['x'.repeat(3_000_000)], {}, 'E2BIG', /E2BIG/],
          ['true', [], { file: DATA }, undefined, /append/],
        ];
        for (const [command, args, options, code, message] of cases) {
          const error = await Catcher.spawn(command, args, options).catch((error) => error);
          expect(error.message).toMatch(message);
          if (code) expect(error.code).toBe(code);
        }
        expect([existsSync(file), statSync(DATA).size]).toEqual([false, data.length]);
      }));
  });
});

test.runIf(has.sh()).each([
  ['does not exist', join(root, 'missing')],
  ['is a file', DATA],
])("a temp folder that %s takes Node's pipes", async (_, path) => {
  vi.stubEnv('TMPDIR', path);
  const run = await Catcher.spawn('echo', ['a']);
  expect([await textOf(run), run.child.stdout !== null]).toEqual(['a\n', true]);
});

test.runIf(has.sh())(
  'the socket is in a folder that only this user can enter, and is gone before the command starts',
  async () => {
    vi.stubEnv('TMPDIR', TEMP['a socket pair']);
    const { listen } = Server.prototype;
    const modes = [];
    vi.spyOn(Server.prototype, 'listen').mockImplementation(function (options) {
      modes.push(statSync(dirname(options.path)).mode & 0o777);
      return listen.call(this, options);
    });
    expect(await textOf(sh('ls -A $TMPDIR', { stderr: 'merge' }))).toBe('');
    expect(modes).toEqual([0o700]);
  },
);

test.runIf(has.proc() && has.ulimit('-n 64'))(
  'with no descriptors left it rejects, and works again once there are',
  async () => {
    const code = `
    const { Catcher } = require('./dist/index.cjs');
    const echo = () => Catcher.spawn('echo', ['a']).then((run) => run.output.cursor().text());
    echo().then(async () => {
      const held = [], seen = new Set();
      try { for (;;) held.push(fs.openSync('/dev/null')); } catch {}
      for (const fd of held.splice(0, 5)) {
        seen.add(await echo().catch((error) => error.code));
        fs.closeSync(fd);
      }
      for (const fd of held) fs.closeSync(fd);
      console.log(...seen, await echo());
    })`;
    const args = ['-c', 'ulimit -n 64; exec "$@"', 'sh', process.execPath, '-e', code];
    expect(await textOf(Catcher.spawn('sh', args))).toBe('EMFILE a\n\n');
  },
);

test('arguments and variables are taken at the call', async () => {
  const args = ['-p', "process.argv[1] + ' ' + process.env.A", 'first'];
  const env = { ...process.env, A: 'first' };
  const starting = Catcher.spawn(process.execPath, args, { env });
  args[2] = env.A = 'second';
  expect(await textOf(starting)).toBe('first first\n');
});

test('bad input is a clear error, and starts nothing', async () => {
  const mark = newPath();
  const touch = (options) => ['touch', [mark], options];
  const cases = [
    [[''], /The command must be a string that is not empty/],
    [[['touch', mark]], /The command must be/],
    [['touch', mark], /args must be an array of strings/],
    [['touch', [mark, 'a\0b']], /args\[1\] must be a string with no NUL/],
    [['touch', [mark, undefined]], /args\[1\] must be/],
    [touch({ cwd: 'a\0b' }), /cwd must be/],
    [touch({ env: { A: 'a\0b' } }), /null bytes/],
    [touch({ env: ['A=a'] }), /env must be a plain object/],
    [touch({ detached: true }), /Unknown option 'detached'.*killTree/],
    [touch({ timeout: -1 }), /timeout must be a number of milliseconds/],
    [touch({ killGrace: Number.NaN }), /killGrace must be/],
    [touch({ killSignal: 'SIGNOPE' }), /killSignal must be the name or number of a signal/],
    [touch({ killSignal: 0 }), /killSignal must be/],
    [touch({ realPipes: 1 }), /realPipes must be/],
    [touch({ input: 'a', stdin: 'pipe' }), /input contradicts stdin/],
    [touch({ input: 5 }), /input must be a string, a catcher, a cursor or a source/],
    [touch({ input: null }), /input must be/],
    [touch({ stderr: 'pipe' }), /stderr must be one of 'tail'/],
    [touch({ exitCodes: [] }), /exitCodes must be an array of one or more/],
    [touch({ exitCodes: [-1] }), /exitCodes\[0\] must be/],
    [touch({ drainTimeout: -1 }), /drainTimeout must be/],
    [touch({ gracePeriod: 5 }), /gracePeriod has no effect/],
    [touch({ file: newPath(), whenFull: 'wait' }), /contradicts/],
    [touch({ file: join(newPath(), 'no', 'folder') }), /ENOENT/],
    [touch({ signal: AbortSignal.abort(new Error('too late')) }), /too late/],
  ];
  for (const [call, message] of cases) await expect(Catcher.spawn(...call)).rejects.toThrow(message);
  await textOf(Catcher.spawn(...nodeCommand('setTimeout(() => {}, 50)')));
  expect(existsSync(mark)).toBe(false);
});
