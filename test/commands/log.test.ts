import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { ArrivalLog } from '../../src/commands/run/arrivals.js';
import { isPending } from '../support/steps.js';
import { nodeCommand } from '../support/system.js';
import { linesOf, puppet } from './puppet.js';

const folder = mkdtempSync(join(tmpdir(), 'log-'));
afterAll(() => rmSync(folder, { recursive: true }));

const node = (code, options) => Catcher.spawn(...nodeCommand(code), options);
const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4096 };
const label = ({ stream, text }) => `${stream} ${text}`;

describe('lines', () => {
  test.each(['tail', 'separate'])(
    "has both outputs in order, live and late, with stderr '%s'",
    async (stderr) => {
      using run = await puppet({ stderr });
      const live = run.lines();
      const seen = [];
      const steps = [
        [1, 'a\nb'],
        [2, 'c\n'],
        [1, 'd\r\nunfinished'],
        [2, 'e\n'],
      ];
      for (const [fd, text] of steps) {
        const before = Date.now();
        run.write(fd, text);
        const { value } = await live.next();
        expect(value.time).toBeGreaterThanOrEqual(before - 2);
        expect(value.time).toBeLessThanOrEqual(Date.now());
        seen.push(value);
        await setTimeout(5);
      }
      run.exit(3);
      seen.push(...(await linesOf(live)));
      expect(seen.map(label)).toEqual(['stdout a', 'stderr c', 'stdout bd', 'stderr e', 'stdout unfinished']);
      expect(await linesOf(run.lines())).toEqual(seen);
    },
  );

  test.each([{}, { whenFull: 'spill', maxBytes: 4096 }, { recordSize: 7 }])(
    'gives every reader the same order of a flood, with %j',
    async (options) => {
      const code = 'for (let i = 0; i < 6000; i++) fs.writeSync(1 + (i % 2), (i + "\\n").padStart(7))';
      using run = await node(code, { stderr: 'separate', ...options });
      const [first, second] = await Promise.all([linesOf(run.lines()), linesOf(run.lines())]);
      for (const [parity, name] of ['stdout', 'stderr'].entries()) {
        const numbers = first.filter(({ stream }) => stream === name).map(({ text }) => Number(text));
        expect(numbers).toEqual(Array.from({ length: 3000 }, (_, i) => 2 * i + parity));
      }
      expect(second).toEqual(first);
      expect(await linesOf(run.lines())).toEqual(first);
    },
  );

  test('makes room in both windows', async () => {
    const code = "for (const out of [process.stdout, process.stderr]) out.write('a line\\n'.repeat(20000))";
    using run = await node(code, { ...WINDOW, stderr: 'separate' });
    const texts = (await linesOf(run.lines())).map(({ text }) => text);
    expect([texts.length, new Set(texts)]).toEqual([40_000, new Set(['a line'])]);
  });

  test('counts the bytes that a transform gives, and not those already in the file', async () => {
    const file = join(folder, 'appended');
    writeFileSync(file, 'old\n');
    const transform = { transform: (chunk, emit) => emit(Buffer.concat([chunk, chunk])) };
    using run = await puppet({ file, append: true, transform });
    for (const [fd, text] of [
      [1, 'a'],
      [2, 'b'],
      [1, 'c'],
    ]) {
      run.write(fd, `${text}\n`);
      await run.waitFor(text);
    }
    run.exit(0);
    expect((await linesOf(run.lines())).map(({ text }) => text)).toEqual(['a', 'a', 'b', 'c', 'c']);
    expect((await run.result({ head: 2 })).stdout).toBe('a\n[... 6 bytes left out ...]\n');
    await expect(run.waitFor('old')).rejects.toMatchObject({ code: 'ERR_UNEXPECTED_END' });
  });

  test('leaves out a line that a gap cuts short, and reports the gap', async () => {
    using run = await puppet({ whenFull: 'drop-oldest', maxBytes: 10 });
    const lines = run.lines();
    run.write(1, 'one\ntw');
    expect((await lines.next()).value.text).toBe('one');
    run.write(1, 'o\nthree\nfour\nfive\n');
    run.exit(0);
    await run.output.load();
    const rest = (await linesOf(lines)).map(({ text, lost }) => [text, lost]);
    expect(rest).toEqual([
      ['four', 8],
      ['five', undefined],
    ]);
  });

  test('decodes leniently, takes no hint from a byte-order mark, and obeys its options', async () => {
    using run = await node('fs.writeSync(1, Buffer.from([255, 254, 97, 13, 98, 10]))', { stderr: 'merge' });
    const texts = async (options) => (await linesOf(run.lines(options))).map(({ text }) => text);
    expect(await texts()).toEqual(['\ufffd\ufffda', 'b']);
    expect(await texts({ encoding: 'latin1', carriageReturn: 'keep', keepEnds: true })).toEqual(['ÿþa\rb\n']);
    expect((await run.result()).stdout).toBe('\ufffd\ufffda\rb\n');
    await expect(texts({ maxLineBytes: 1 })).rejects.toMatchObject({ code: 'ERR_TOO_LONG' });
  });
});

describe('waitFor', () => {
  test('finds the first match in either output, whatever its colours, and never half a number', async () => {
    using run = await puppet();
    const port = run.waitFor(/port (\d+)/);
    run.write(2, 'port \x1b[1m51');
    expect((await run.waitFor('51', { partial: true })).input).toBe('port 51');
    expect(await isPending(port)).toBe(true);
    run.write(2, '73\x1b[0m\n');
    expect((await port)[1]).toBe('5173');
    run.write(1, 'port 80\n');
    await run.waitFor('80');
    expect((await run.waitFor(/port (\d+)/g))[1]).toBe('5173');
    expect(run.output.stats().cursors).toBe(0);
  });

  test('says what a Node program threw before it was ready', async () => {
    using run = await node("throw new RangeError('port 3000 is in use')");
    await expect(run.waitFor('ready')).rejects.toThrow(/code 1.* It threw RangeError: port 3000 is in use$/);
  });

  test('leaves the lines after its match for the next call, in a window', async () => {
    using run = await node("process.stdout.write('noise\\n'.repeat(5000) + 'one\\ntwo\\n')", WINDOW);
    await run.waitFor('one');
    await run.exited;
    expect((await run.waitFor('two')).input).toBe('two');
  });

  test('is not held up by stdout that waits for room', async () => {
    using run = await puppet(WINDOW);
    using _unread = run.output.cursor();
    run.write(1, `${'x'.repeat(9000)}\n`);
    await run.output.readAt(4095, 1);
    run.write(2, 'ready\n');
    expect((await run.waitFor('ready')).input).toBe('ready');
  });

  test('sees a line of stderr that a flood pushes out of the tail', async () => {
    using run = await puppet();
    const found = run.waitFor('needle');
    run.write(2, `${'hay\n'.repeat(50_000)}needle\n${'hay\n'.repeat(50_000)}`);
    run.exit(0);
    expect((await found).input).toBe('needle');
  });

  test('at the end it tries the last line, and then gives the failure or the last lines', async () => {
    const code = "console.error('warning'); fs.writeSync(1, 'port 1')";
    using clean = await node(code);
    expect((await clean.waitFor(/port (\d)/))[1]).toBe('1');
    await expect(clean.waitFor('ready')).rejects.toMatchObject({
      code: 'ERR_UNEXPECTED_END',
      message: expect.stringMatching(/\/ready\/.*\n {2}warning\n {2}port 1$/),
    });
    using failed = await node(`${code}; process.exit(2)`);
    await expect(failed.waitFor(/port (\d)/)).rejects.toMatchObject({ exitCode: 2, stderr: 'warning\n' });
  });
});

describe('result', () => {
  const gap = (count) => `[... ${count} ${count === 1 ? 'byte' : 'bytes'} left out ...]\n`;

  test('reports a failure instead of rejecting', async () => {
    using run = await node("console.log('out'); console.error('err'); process.exitCode = 4");
    const result = await run.result();
    const { failure } = run.output;
    expect(result).toEqual({ exitCode: 4, signal: null, failure, stdout: 'out\n', stderr: 'err\n' });
    expect(failure.exitCode).toBe(4);
  });

  test('keeps whole characters at both ends, and accounts for every other byte', async () => {
    const text = 'a€\n😀é\nz';
    const bytes = Buffer.from(text);
    using run = await Catcher.spawn(...nodeCommand('process.stdin.pipe(process.stdout)'), { input: text });
    const isStart = (at) => (bytes[at] & 0xc0) !== 0x80;
    for (let head = 0; head <= bytes.length; head++) {
      for (let tail = 0; tail <= bytes.length; tail++) {
        let [to, from] = [head, bytes.length - tail];
        while (!isStart(to)) to--;
        while (!isStart(from)) from++;
        const first = bytes.toString('utf8', 0, to);
        const cut = `${first}${/^$|\n$/.test(first) ? '' : '\n'}${gap(from - to)}${bytes.subarray(from)}`;
        const { stdout } = await run.result({ head, tail });
        expect(stdout, `${head}, ${tail}`).toBe(head + tail >= bytes.length ? text : cut);
      }
    }
    expect((await run.result({ tail: 1 })).stdout).toBe(`${gap(12)}z`);
    expect((await run.result({ head: 1 })).stdout).toBe(`a\n${gap(12)}`);
  });

  test('reads any amount through a window', async () => {
    const code = "for (const part of ['start\\n', Buffer.alloc(2 ** 25), 'end']) process.stdout.write(part)";
    using run = await node(code, { ...WINDOW, maxBytes: 2 ** 20 });
    expect((await run.result({ head: 6, tail: 3 })).stdout).toBe(`start\n${gap(2 ** 25)}end`);
  });

  test('marks what a window, or the tail of stderr, has lost', async () => {
    const code = "for (const out of [process.stdout, process.stderr]) out.write('x'.repeat(100000))";
    using run = await node(code, { whenFull: 'drop-oldest', maxBytes: 10 });
    await run.result();
    expect(await run.result()).toMatchObject({
      stdout: gap(99_990) + 'x'.repeat(10),
      stderr: gap(100_000 - 65_536) + 'x'.repeat(65_536),
    });
    expect((await run.result({ head: 5, tail: 2 })).stdout).toBe(`${gap(99_998)}xx`);
    expect((await linesOf(run.lines())).map(({ text }) => text.length).sort()).toEqual([10, 65_536]);
  });

  test('reports a stderr that was cut short, and goes on without one that was closed', async () => {
    using run = await node("console.error('x'.repeat(100)); console.log('out')", {
      stderr: 'separate',
      maxBytes: 10,
    });
    expect(await run.result()).toMatchObject({ exitCode: 0, failure: { code: 'ERR_FULL' } });
    run.stderr.close();
    expect(await run.result()).toMatchObject({ stdout: 'out\n', failure: undefined });
  });

  test('waits for the exit of a command whose output was aborted', async () => {
    using run = await puppet();
    const failure = new Error('enough');
    run.output.abort(failure);
    expect(await run.result()).toMatchObject({ failure, signal: 'SIGTERM' });
  });
});

test('a call that is aborted, left or closed holds no cursor', async () => {
  const run = await puppet({ stderr: 'separate' });
  const cursors = () => run.output.stats().cursors + run.stderr.stats().cursors;
  const start = (options) => [run.waitFor('never', options), run.lines(options).next(), run.result(options)];
  const reasons = async (calls) => (await Promise.allSettled(calls)).map(({ reason }) => reason);
  const stop = new AbortController();
  const calls = start({ signal: stop.signal });
  expect(cursors()).toBe(6);
  stop.abort();
  expect(await reasons(calls)).toEqual(Array(3).fill(stop.signal.reason));

  const [unstarted, waiting] = [run.lines(), run.lines()];
  const next = waiting.next();
  await Promise.all([unstarted.return(), waiting.return()]);
  expect([(await next).done, cursors()]).toEqual([true, 0]);

  const closed = start();
  run.close();
  expect((await reasons(closed)).map(({ code }) => code)).toEqual(Array(3).fill('ERR_CLOSED'));
  await expect(run.result()).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test('bad arguments are refused, and leave no cursor', async () => {
  using run = await puppet();
  await expect(run.waitFor(5)).rejects.toThrow(/pattern must be a string or a RegExp/);
  await expect(run.waitFor('a', { timeout: 5 })).rejects.toThrow(/Unknown option 'timeout'.*signal/);
  await expect(run.result({ tail: -1 })).rejects.toThrow(/tail must be/);
  expect(() => run.lines({ fatal: true })).toThrow(/Unknown option 'fatal'/);
  expect(() => run.lines({ encoding: 'nope' })).toThrow(/encoding/);
  expect(run.output.stats().cursors).toBe(0);
});

test('arrivals take a few bytes each, survive a clock that jumps, and are freed with their bytes', () => {
  const counter = { logs: [], order: 0, time: 0 };
  const log = new ArrivalLog(counter);
  let [oldest, length, time] = [0, 0, 1e12];
  const source = { stable: true, pull: () => ({ length }), cancel() {} };
  const feed = log.observe(source, {
    start: 0,
    length: () => expected.at(-1)?.end ?? 0,
    oldest: () => oldest,
  });
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => time);
  const expected = [];
  const arrive = (count) => {
    for (let i = 0; i < count; i++) {
      length = i % 997 === 0 ? 2 ** 33 : 1 + (i % 100);
      time += i % 1999 === 0 ? -5000 : i % 7;
      feed.pull();
      counter.order++;
      feed.pull();
      expected.push({ end: (expected.at(-1)?.end ?? 0) + length, order: counter.order + 1, time });
    }
  };
  arrive(10_000);
  expect(log.between(0, Infinity)).toEqual(expected);
  expect(log.between(expected[4000].end - 1, expected[4500].end)).toEqual(expected.slice(4000, 4501));
  expect(log.pages.length).toBeLessThan(75);
  oldest = expected.at(-1).end;
  arrive(200);
  clock.mockRestore();
  expect(log.between(oldest, Infinity)).toEqual(expected.slice(10_000));
  expect(log.pages.length).toBeLessThan(5);
});
