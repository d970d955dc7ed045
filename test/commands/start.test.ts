import childProcess, { spawn } from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { PassThrough } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { describe, expect, test, vi } from 'vitest';
import { collect, pattern, sha256 } from '../support/bytes.js';
import { countDescriptors, has, nodeCommand } from '../support/system.js';
import { eventually, program } from './support.js';

const sh = (script, options) => Catcher.spawn('sh', ['-c', script], options);
const textOf = async (run) => (await run).output.cursor().text();
const data = pattern(3_000_000);
const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 65536 };

describe.runIf(has.sh()).each([false, true])('input, with realPipes %s', (realPipes) => {
  test.each([
    ['bytes', () => data],
    ['a stream', () => new PassThrough().end(data)],
    ['a promise', () => Promise.resolve([data])],
    ['a catcher', () => Catcher.from([data], WINDOW)],
    ['a cursor', () => Catcher.from(['skipped', data]).cursor({ start: 7 })],
  ])('can be %s', async (_, input) => {
    using run = await Catcher.spawn('cat', { input: input(), realPipes });
    expect(sha256(await run.output.cursor().bytes())).toBe(sha256(data));
    expect(run.child.stdin).toBe(null);
  });

  test.each(['', 'é\n'])('can be the string %j', async (input) => {
    expect(await textOf(Catcher.spawn('cat', { input, realPipes }))).toBe(input);
  });

  test('that the command leaves unread is no failure, and holds no other reader up', async () => {
    using input = Catcher.from([data], WINDOW);
    const other = input.cursor();
    using run = await Catcher.spawn('head', ['-c', '10'], { input, realPipes });
    expect(sha256((await collect(other)).bytes)).toBe(sha256(data));
    expect(await run.output.cursor().bytes()).toEqual(data.subarray(0, 10));
    expect(input.stats().cursors).toBe(0);
  });

  test('is read only as fast as the command reads, and is cancelled at its exit', async () => {
    let given = 0;
    let cancelled = false;
    function* endless() {
      try {
        for (; ; given += 65536) yield Buffer.alloc(65536);
      } finally {
        cancelled = true;
      }
    }
    using run = await Catcher.spawn('sleep', ['.2'], { input: endless(), realPipes });
    await run.output.load();
    expect([cancelled, given < 3_000_000]).toEqual([true, true]);
  });

  test('that fails is never taken for the end, not even by a descendant', async () => {
    const input = new PassThrough();
    const script = "exec 3<&0; (trap '' TERM; echo up; cat <&3; echo complete) & wait";
    using run = await sh(script, { input, killTree: true, killGrace: 200, realPipes });
    input.write('part\n');
    await run.waitFor('part');
    const failure = new Error('the download broke');
    input.destroy(failure);
    expect(await run.result()).toMatchObject({ stdout: 'up\npart\n', failure });
  });

  test.runIf(has.proc())('that fails stops the program behind a shell, even without killTree', async () => {
    const input = new PassThrough();
    const script = "(trap '' TERM; cat; echo complete) | (trap '' TERM; cat; echo complete); true";
    using run = await sh(script, { input, killGrace: 200, realPipes });
    input.write('part\n');
    await run.waitFor('part');
    input.destroy(new Error('the download broke'));
    expect(await run.result()).toMatchObject({ stdout: 'part\n', signal: 'SIGTERM' });
    await run.stop();
  });

  test('goes on to a descendant that reads after the exit', async () => {
    const input = new PassThrough();
    using run = await sh('exec 3<&0; cat <&3 &', { input, realPipes });
    input.write('one\n');
    await run.exited;
    input.end('two\n');
    expect(await textOf(run)).toBe('one\ntwo\n');
  });

  test('that fails after the exit is no failure, though the output is unread', async () => {
    const input = new PassThrough();
    using run = await sh('head -c 50000 /dev/zero', { ...WINDOW, maxBytes: 1024, input, realPipes });
    await run.exited;
    input.destroy(new Error('too late'));
    await setTimeout(20);
    expect((await run.output.cursor().bytes()).length).toBe(50_000);
  });

  test.runIf(has.proc())('that stop() cuts short is not taken for whole behind a shell', async () => {
    const input = new PassThrough();
    using run = await sh('(cat; echo complete); true', { input, realPipes });
    input.write('part\n');
    await run.waitFor('part');
    await run.stop();
    expect((await run.result()).stdout).toBe('part\n');
  });

  test('is let go if the command cannot start, and untouched by bad options', async () => {
    using input = Catcher.from([data]);
    await expect(Catcher.spawn('bytecatcher-no-such-command', { input, realPipes })).rejects.toThrow(
      /ENOENT/,
    );
    expect(input.stats().cursors).toBe(0);
    const stream = new PassThrough().end('kept');
    await expect(Catcher.spawn('cat', [5], { input: stream })).rejects.toThrow(/args\[0\]/);
    expect(await textOf(Catcher.spawn('cat', { input: stream }))).toBe('kept');
  });
});

describe.runIf(has.proc())('realPipes', () => {
  const realPipes = true;

  test.each(['tail', 'separate', 'merge'])(
    "lets a command open its stdio again, with stderr '%s'",
    async (stderr) => {
      const script = 'sleep .02; cat /dev/stdin >/dev/stdout; echo b | tee /dev/stderr; test -p /dev/stdout';
      using run = await sh(script, { realPipes, stderr, input: 'a\n' });
      const result = await run.result();
      expect([result.exitCode, result.stdout + result.stderr]).toEqual([0, 'a\nb\nb\n']);
    },
  );

  test("gives a piped stdin, and keeps 'merge' in order", async () => {
    const script = 'while read i; do echo out $i; echo err $i >&2; done';
    using run = await sh(script, { realPipes, stderr: 'merge', stdin: 'pipe' });
    const numbers = Array.from({ length: 500 }, (_, i) => i);
    run.child.stdin.end(`${numbers.join('\n')}\n`);
    expect(await textOf(run)).toBe(numbers.map((i) => `out ${i}\nerr ${i}\n`).join(''));
  });

  test('keeps a non-blocking stderr from making stdout so', async () => {
    const [node, args] = nodeCommand("console.error(''); process.stdout.write(Buffer.alloc(2e6))");
    const options = { ...WINDOW, realPipes, stderr: 'merge' };
    using run = await Catcher.spawn('sh', ['-c', '"$@" | cat', 'sh', node, ...args], options);
    const { bytes, error } = await collect(run.output);
    expect([bytes.length, error]).toEqual([2_000_001, undefined]);
  });

  test('leaves no descriptor open, however the run ends', async () => {
    const options = { realPipes, stdin: 'pipe' };
    await textOf(sh('true', options));
    const before = countDescriptors();
    await textOf(sh('true', options));
    (await Catcher.spawn('cat', options)).close();
    await expect(Catcher.spawn('bytecatcher-no-such-command', options)).rejects.toThrow(/ENOENT/);
    await eventually(() => countDescriptors() <= before);
  });

  test("in a worker, whose exit then closes none of the main thread's files", async () => {
    const { done } = program(`
      const { Worker } = await import('node:worker_threads');
      const { once } = await import('node:events');
      const fs = await import('node:fs');
      const worker = new Worker(\`
        const { parentPort } = require('node:worker_threads');
        require('./dist/index.cjs').Catcher.spawn('cat', ['/dev/stdin'], { realPipes: true, input: 'a' })
          .then((run) => run.result())
          .then(({ stdout }) => setTimeout(() => parentPort.on('message', () => {}).postMessage(stdout), 50));\`,
        { eval: true, execArgv: [] });
      const [text] = await once(worker, 'message');
      const files = Array.from({ length: 20 }, () => fs.openSync('/dev/null'));
      await worker.terminate();
      console.log(text, files.every((fd) => fs.fstatSync(fd).isCharacterDevice()));`);
    expect((await done).printed).toBe('a true\n');
  });
});

test.runIf(has.proc() && has.ulimit('-n 64'))('a burst that meets EMFILE loses no descriptor', async () => {
  const code = `
    const { Catcher } = require('./dist/index.cjs');
    const echo = (options) => Catcher.spawn('echo', ['a'], options).then((run) => run.result().finally(run.close));
    const count = () => fs.readdirSync('/proc/self/fd').length;
    echo().then(async () => {
      const seen = new Set();
      for (let burst = 0; burst < 6; burst++) {
        const before = count();
        const options = { realPipes: burst >= 4, stdin: burst % 2 ? 'pipe' : 'ignore' };
        const runs = await Promise.allSettled(Array.from({ length: 60 }, () => echo(options)));
        for (const { value, reason } of runs) seen.add(value?.stdout.trim() ?? reason.code);
        while (count() > before) await new Promise((resolve) => setTimeout(resolve, 5));
        fs.openSync('/dev/null');
      }
      console.log(...[...seen].sort(), (await echo()).stdout);
    })`;
  const args = ['-c', 'ulimit -n 64; exec "$@"', 'sh', process.execPath, '-e', code];
  expect(await textOf(Catcher.spawn('sh', args))).toBe('EMFILE a a\n\n');
});

test('a command line without a shell is refused with the remedy', async () => {
  await expect(Catcher.spawn('ls -l')).rejects.toThrow(
    /ENOENT: pass its arguments in an array, or shell: true/,
  );
});

test('with a shell, a failure names the command line', async () => {
  const named = /^The command 'exit 3' exited with code 3/;
  await expect(textOf(Catcher.spawn('exit 3', { shell: true }))).rejects.toThrow(named);
  await expect(Catcher.from(spawn('exit 3', { shell: true })).load()).rejects.toThrow(named);
});

test.each([{}, { killTree: true, input: 'ignored' }, { stderr: 'merge', realPipes: true }])(
  "a mocked spawn's child stands in for the command, with %j",
  async (options) => {
    const recording = Recording.of(['out\n'], { stderr: ['err\n'], exitCode: 2 });
    const mock = vi.spyOn(childProcess, 'spawn').mockImplementation(() => recording.play().toChild());
    syncBuiltinESMExports();
    try {
      const { stdout, stderr, failure } = await (await Catcher.spawn('tool', options)).result();
      expect(`${stdout}${stderr}`.split('\n').sort()).toEqual(['', 'err', 'out']);
      expect(failure.message).toMatch(/'tool' exited with code 2/);
    } finally {
      mock.mockRestore();
      syncBuiltinESMExports();
    }
  },
);
