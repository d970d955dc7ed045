import { spawn } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { pattern } from '../support/bytes.js';
import { isPending } from '../support/steps.js';
import { nodeCommand } from '../support/system.js';
import { drain, eventsOf, written } from './support.js';

const FORMS = {
  iterator: (playback) => playback,
  toReadable: (playback) => playback.toReadable(),
  toWebStream: (playback) => playback.toWebStream(),
  toResponse: (playback) => playback.toResponse().body,
  toChild: (playback) => playback.toChild().on('error', () => {}).stdout,
};

const letters = Recording.of(['abc', 'd', 'efghij']);

describe.each(Object.entries(FORMS))('%s', (name, form) => {
  test.each([
    [{}, ['abc', 'd', 'efghij']],
    [{ chunks: 4 }, ['abcd', 'efgh', 'ij']],
    [{ chunks: { cuts: [9, 0, 2, 2, 10] } }, ['ab', 'cdefghi', 'j']],
    [{ chunks: { cuts: [] } }, ['abcdefghij']],
    [{ start: 2, endAt: 6 }, ['c', 'd', 'ef']],
    [{ start: 3, chunks: 4 }, ['defg', 'hij']],
    [{ start: 10 }, []],
    [{ endAt: 0 }, []],
  ])('plays %j', async (options, chunks) => {
    expect(await drain(form(letters.play(options)))).toEqual({ chunks });
  });

  test('a slow consumer gets each chunk by itself, as its own, and then the failure', async () => {
    const chunks = [];
    const reading = async () => {
      for await (const chunk of form(letters.play({ failAt: 6 }))) {
        expect(chunk.buffer.byteLength).toBe(chunk.length);
        chunks.push(Buffer.from(chunk).toString());
        chunk.fill(0);
        await setImmediate();
        await setImmediate();
      }
    };
    await expect(reading()).rejects.toMatchObject({ code: 'ECONNRESET' });
    expect(chunks).toEqual(['abc', 'd', 'ef']);
    expect(letters.bytes().toString()).toBe('abcdefghij');
  });

  test("fails with the caller's error", async () => {
    const error = new Error('mine');
    expect((await drain(form(letters.play({ failAt: 0, error })))).error).toBe(error);
  });

  test.skipIf(name === 'toChild')('stalls until the signal aborts', async () => {
    const controller = new AbortController();
    const reading = drain(form(letters.play({ stallAt: 4, signal: controller.signal })));
    expect(await isPending(reading)).toBe(true);
    controller.abort(new Error('enough'));
    expect(await reading).toEqual({ chunks: ['abc', 'd'], error: new Error('enough') });
    const late = await drain(form(letters.play({ signal: controller.signal })));
    expect(late).toEqual({ chunks: [], error: new Error('enough') });
  });

  test('leaves no listener on the signal', async () => {
    const { signal } = new AbortController();
    await drain(form(letters.play({ signal })));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});

test('a stall ends when the consumer cancels', async () => {
  const iterator = letters.play({ stallAt: 0 })[Symbol.asyncIterator]();
  const reader = letters.play({ stallAt: 0 }).toWebStream().getReader();
  const reads = Promise.all([iterator.next(), reader.read()]);
  expect(await isPending(reads)).toBe(true);
  await Promise.all([iterator.return(), reader.cancel()]);
  expect(await reads).toMatchObject([{ done: true }, { done: true }]);
});

test('a stall outlasts an AbortSignal.timeout, whose timer keeps no process alive', async () => {
  const script = `import { Recording } from 'bytecatcher/replay';
    const playback = Recording.of(['a']).play({ stallAt: 1, signal: AbortSignal.timeout(20) });
    try { for await (const chunk of playback); } catch (error) { console.log(error.name); }`;
  expect(await text(spawn(process.execPath, ['--input-type=module', '-e', script]).stdout)).toBe(
    'TimeoutError\n',
  );
});

test('a seed always gives the same chunks, and another seed gives others', async () => {
  const recording = Recording.of([pattern(200)]);
  const sizes = async (seed) =>
    (await drain(recording.play({ chunks: { seed } }))).chunks.map((c) => c.length);
  expect(await sizes(7)).toMatchInlineSnapshot(`
    [
      5,
      12,
      10,
      6,
      2,
      5,
      4,
      11,
      2,
      6,
      9,
      8,
      1,
      3,
      16,
      3,
      1,
      1,
      10,
      8,
      2,
      9,
      8,
      2,
      8,
      1,
      1,
      5,
      1,
      5,
      8,
      3,
      9,
      1,
      10,
      4,
    ]
  `);
  expect(await sizes(8)).not.toEqual(await sizes(7));
  expect((await drain(recording.play({ chunks: { seed: 7 } }))).chunks.join('')).toBe(
    pattern(200).toString('latin1'),
  );
});

test.each(['toReadable', 'toChild'])('%s works with setEncoding, and with read(size)', async (name) => {
  const playback = Recording.of(['日本語']).play({ chunks: 1 });
  expect(await FORMS[name](playback).setEncoding('utf8').toArray()).toEqual(['日', '本', '語']);

  const stream = FORMS[name](playback);
  const parts = [];
  stream.on('readable', () => {
    for (let part = stream.read(6); part; part = stream.read(6)) parts.push(`${part}`);
  });
  await once(stream, 'end');
  expect(parts).toEqual(['日本', '語']);
});

test("a web stream fills the reader's own buffer", async () => {
  const reader = Recording.of(['abc']).play().toWebStream().getReader({ mode: 'byob' });
  const read = async () => `${Buffer.from((await reader.read(new Uint8Array(2))).value)}`;
  expect([await read(), await read(), await read()]).toEqual(['ab', 'c', '']);
});

test('a response is 200 by default, and a 204 has no body', async () => {
  expect(letters.play().toResponse().status).toBe(200);
  expect((await written('status 204', '+0ms end')).play().toResponse()).toMatchObject({
    status: 204,
    body: null,
  });
  await expect(written('status 204', "+0ms data 'a'", '+0ms end')).rejects.toThrow(
    ':3: A response with status 204',
  );
});

test('a catcher seeks in a recording', async () => {
  const catcher = Catcher.from(letters);
  expect(`${await catcher.readAt(7, 3)}${await catcher.readAt(1, 2)}`).toBe('hijbc');
});

test('a recording shares no memory with its maker or its readers', () => {
  const chunk = Buffer.from('abc');
  const recording = Recording.of([chunk, '', '\ud83c', '\udf89']);
  chunk.fill(0);
  recording.bytes().fill(0);
  expect(recording.bytes().toString()).toBe('abc🎉');
  expect(inspect(recording)).toBe("Recording { length: 7, chunks: 2, duration: 0, ending: 'end' }");
});

test.each([
  [{ chunks: 0 }, 'chunks must be'],
  [{ chunks: [1, 2] }, '{ cuts }'],
  [{ chunks: { cuts: [1], seed: 1 } }, '{ cuts }'],
  [{ chunks: { cuts: [11] } }, 'from 0 to 10, but is 11'],
  [{ failAt: 11 }, 'failAt must be a safe integer from 0 to 10'],
  [{ start: 5, endAt: 4 }, 'endAt must be a safe integer from 5 to 10'],
  [{ endAt: 1, stallAt: 2 }, 'endAt contradicts stallAt'],
  [{ error: new Error() }, 'without failAt'],
  [{ speed: 0 }, 'speed must be'],
  [{ chunkSize: 1 }, "Unknown option 'chunkSize'"],
])('play(%j) is refused', (options, words) => {
  expect(() => letters.play(options)).toThrow(words);
});

test('other misuse is refused', () => {
  expect(() => Recording.of('abc')).toThrow('chunks must be an array');
  expect(() => Recording.of(['a', 1])).toThrow(TypeError);
  expect(() => new Recording()).toThrow('Recording.record');
});

describe('a child', () => {
  const failing = () =>
    written("+0ms stdout 'ab\\n'", "+0ms stderr 'oops'", "+0ms stdout 'cd\\n'", '+0ms exit 2');

  test('fails in the other forms as it does in a catcher', async () => {
    const recording = await failing();
    const error = { code: 'ERR_SOURCE_FAILED', exitCode: 2, signal: null, stderr: 'oops' };
    expect(await drain(recording)).toMatchObject({ chunks: ['ab\n', 'cd\n'], error });
    const caught = await drain(Catcher.from(recording.play().toChild()));
    expect(caught.chunks.join('')).toBe('ab\ncd\n');
    expect(caught.error).toMatchObject(error);
    expect(await Catcher.from(recording.play().toChild(), { exitCodes: [2] }).load()).toBe(6);
  });

  test('keeps stderr in its place when stdout is cut anew', async () => {
    const events = await eventsOf((await failing()).play({ chunks: 2 }).toChild());
    expect(events.slice(1, 5)).toEqual(['stdout ab', 'stderr oops', 'stdout \nc', 'stdout d\n']);
  });

  test('takes input, and closes though nobody reads it', async () => {
    const child = (await failing()).play().toChild();
    child.stdin.end('input');
    expect(child.exitCode).toBe(null);
    expect((await Promise.all([once(child, 'close'), once(child.stdin, 'finish')]))[0]).toEqual([2, null]);
    expect([child.exitCode, child.stdout.readableEnded, child.kill()]).toEqual([2, true, false]);
  });

  test("loses nothing to a reader that waits for 'spawn'", async () => {
    const child = (await failing()).play().toChild();
    await once(child, 'spawn');
    const lines = [];
    for await (const line of createInterface(child.stdout)) lines.push(line);
    expect(lines).toEqual(['ab', 'cd']);
  });

  test('that stalls runs until it is killed', async () => {
    const child = (await failing()).play({ stallAt: 2 }).toChild();
    const events = eventsOf(child);
    expect(child.kill(0)).toBe(true);
    expect(await isPending(events)).toBe(true);
    expect(() => child.kill('SIGNOPE')).toThrow(TypeError);
    expect(child.kill(9)).toBe(true);
    expect(await events).toEqual(['spawn', 'stdout ab', 'exit null SIGKILL', 'close null SIGKILL']);
  });

  test('is killed by a catcher that closes', async () => {
    const child = letters.play({ stallAt: 2 }).toChild();
    Catcher.from(child).close();
    expect(await once(child, 'close')).toEqual([null, 'SIGTERM']);
  });

  test('answers its signal as a real one does', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const children = [
      letters.play({ stallAt: 0, signal }).toChild(),
      spawn(...nodeCommand('setTimeout(() => {}, 60_000)'), { signal }),
    ];
    const events = Promise.all(children.map(eventsOf));
    await setImmediate();
    controller.abort();
    const [played, real] = await events;
    expect(played).toEqual(real);
  });
});

describe('the recorded pace', () => {
  let recording: Recording;
  beforeEach(async () => {
    recording = await written("+100ms data 'ab'", "+0ms data 'c'", "+50ms data 'def'", '+1000ms end');
    vi.useFakeTimers();
  });
  afterEach(() => vi.useRealTimers());

  async function timeline(stream) {
    const started = Date.now();
    const seen = [];
    const reading = (async () => {
      for await (const chunk of stream) seen.push(`${Date.now() - started} ${Buffer.from(chunk)}`);
      return [...seen, `${Date.now() - started} end`];
    })();
    await vi.runAllTimersAsync();
    return reading;
  }

  test.each(Object.keys(FORMS))('is driven by fake timers in %s', async (name) => {
    const times = await timeline(FORMS[name](recording.play({ speed: 1 })));
    expect(times).toEqual(['100 ab', '100 c', '150 def', '1150 end']);
  });

  test.each([
    [{ speed: 10 }, ['10 ab', '10 c', '15 def', '115 end']],
    [{ speed: 1, chunks: 2 }, ['100 ab', '150 cd', '150 ef', '1150 end']],
    [{ speed: 1, start: 3, endAt: 5 }, ['50 de', '50 end']],
    [{}, ['0 ab', '0 c', '0 def', '0 end']],
  ])('with %j', async (options, expected) => {
    expect(await timeline(recording.play(options))).toEqual(expected);
  });

  test('runs on while the consumer is away, however many the chunks', async () => {
    const long = await written(...Array(200).fill("+5ms data 'x'"), '+0ms end');
    const iterator = long.play({ speed: 1 })[Symbol.asyncIterator]();
    vi.advanceTimersByTime(999);
    for (let i = 0; i < 199; i++) await iterator.next();
    const last = iterator.next();
    expect(await isPending(last)).toBe(true);
    vi.advanceTimersByTime(1);
    expect(`${(await last).value}`).toBe('x');
  });

  test('leaves no timer after a cancel', async () => {
    const stream = recording.play({ speed: 1 }).toWebStream();
    expect(vi.getTimerCount()).toBeGreaterThan(0);
    await stream.cancel();
    expect(vi.getTimerCount()).toBe(0);
  });
});

test('Recording.of works as a callback that is given an index', () => {
  const recordings = [['a'], ['b', 'c']].map(Recording.of);
  expect(recordings.map((recording) => recording.bytes().toString())).toEqual(['a', 'bc']);
});
