import { constants } from 'node:buffer';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { collect, pattern, pieces, sha256 } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import { hashEveryWay } from './jobs.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const LINE = 'naïve € 😀 line\n';
const TEXT = LINE.repeat(50_000);
const HASHES = Array(7).fill(sha256(TEXT));

const printText = () =>
  spawn(process.execPath, ['-e', `process.stdout.write(${JSON.stringify(LINE)}.repeat(50000))`]);

test("every adapter gets every byte of a child's output, all at the same time", async () => {
  expect(await hashEveryWay(Catcher.from(printText()))).toEqual(HASHES);
});

test('every adapter reads shared memory, in the owner and in a worker', async () => {
  const catcher = Catcher.from(printText());
  const { result } = inWorker(JOBS, 'hashAttached', catcher.share());
  expect(await Promise.all([result, hashEveryWay(catcher)])).toEqual([HASHES, HASHES]);
  catcher.close();
});

test.each([
  { retain: 'unread', whenFull: 'wait', maxBytes: 4096 },
  { whenFull: 'spill', maxBytes: 65_536 },
  { recordSize: Buffer.byteLength(LINE) * 5000 },
  { growth: { kind: 'constant', size: 333 }, finalize: 'inline' },
])('every adapter gives the same with %j', async (options) => {
  const random = seeded(1);
  const source = pieces(Buffer.from(TEXT), () => random.int(1, 9000));
  const catcher = Catcher.from(source, options);
  expect(await hashEveryWay(catcher)).toEqual(HASHES);
  catcher.close();
});

test("a failed child's output comes before its error", async () => {
  const catcher = Catcher.from(
    spawn(process.execPath, ['-e', 'process.stdout.write("a\\nb"); process.exitCode = 3']),
  );
  const error = { code: 'ERR_SOURCE_FAILED', exitCode: 3 };
  for (const stream of [catcher.cursor().toReadable(), catcher.cursor().toWebStream()]) {
    expect(await collect(stream)).toMatchObject({ bytes: Buffer.from('a\nb'), error });
  }
  const seen = [];
  const readLines = async () => {
    for await (const line of catcher.cursor().lines()) seen.push(line);
  };
  await expect(readLines()).rejects.toMatchObject(error);
  await expect(catcher.cursor().text()).rejects.toMatchObject(error);
  expect([seen, catcher.stats().cursors]).toEqual([['a', 'b'], 0]);
});

test('leaving early closes the cursor and no other', async () => {
  const { catcher, writer } = Catcher.withWriter();
  const other = catcher.cursor();
  await writer.write('a\nb\n');
  for await (const line of catcher.cursor().lines()) if (line === 'a') break;
  await once(catcher.cursor().toReadable().destroy(), 'close');
  await catcher.cursor().toWebStream().cancel();
  expect(catcher.stats().cursors).toBe(1);
  await writer.end();
  expect(await other.text()).toBe('a\nb\n');
});

test('closing the catcher fails adapters that wait', async () => {
  const { catcher, writer } = Catcher.withWriter();
  const waiting = Promise.allSettled([
    catcher.cursor().toReadable().toArray(),
    catcher.cursor().toWebStream().getReader().read(),
    catcher.cursor().lines()[Symbol.asyncIterator]().next(),
    catcher.cursor().text(),
  ]);
  expect(await isPending(waiting)).toBe(true);
  catcher.close();
  expect((await waiting).map(({ reason }) => reason.code)).toEqual(Array(4).fill('ERR_CLOSED'));
  writer.abort();
});

test('a bad option leaves the cursor usable', async () => {
  const cursor = Catcher.from(['abc']).cursor();
  expect(() => cursor.lines({ encoding: 'hex' })).toThrow(RangeError);
  expect(() => cursor.toReadable({ chunkSize: 0 })).toThrow(RangeError);
  await expect(cursor.text({ fatal: 'no' })).rejects.toThrow(TypeError);
  expect(await cursor.text()).toBe('abc');
});

test('text starts where the cursor stands, and offsets count from the start of the stream', async () => {
  const catcher = Catcher.from([Buffer.from('\ufeff€ab'), Buffer.of(0xff)]);
  expect(await catcher.cursor({ start: 4, length: 4 }).text()).toBe('ab');
  const cursor = catcher.cursor();
  const moved = cursor.seek(6);
  await expect(cursor.text()).rejects.toMatchObject({ code: 'ERR_INVALID_TEXT', offset: 8 });
  await moved;
});

test('lines start where an earlier call leaves the cursor', async () => {
  const cursor = Catcher.from(['€€a\nb']).cursor();
  const [, first] = await Promise.all([cursor.seek(4), cursor.lines().next()]);
  expect(first.value).toBe('a');
});

test.each(['abort', 'cursor', 'catcher'])('lines give nothing more once stopped by %s', async (how) => {
  for (const text of ['a\nb\n', 'a\nunfinished']) {
    const { catcher, writer } = Catcher.withWriter();
    const cursor = catcher.cursor();
    const controller = new AbortController();
    const iterator = cursor.lines({ signal: controller.signal });
    await writer.write(text);
    await iterator.next();
    if (how === 'abort') controller.abort({ code: 'ABORTED' });
    else ({ cursor, catcher })[how].close();
    await expect(iterator.next()).rejects.toMatchObject({ code: how === 'abort' ? 'ABORTED' : 'ERR_CLOSED' });
    writer.abort();
  }
});

test('a lossy cursor never joins two lines across a loss', async () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: 1024 });
  let lost = 0;
  const iterator = catcher.cursor({ onLoss: (bytes) => (lost += bytes) }).lines();
  await writer.write('first\ncut');
  expect((await iterator.next()).value).toBe('first');
  await writer.write(`${'€'.repeat(100_000)}\nlast`);
  await writer.end();
  const rest = [];
  for await (const line of iterator) rest.push(line);
  expect(rest).toEqual(['cut', expect.stringMatching(/^€+$/), 'last']);
  expect(rest[1].length).toBe(Math.floor(100_000 - lost / 3));
});

test('a web stream over an endless source pulls only what is read, and detaches nothing', async () => {
  const chunk = pattern(65_536);
  let pulled = 0;
  function* endless() {
    for (; ; pulled += chunk.length) yield chunk;
  }
  const catcher = Catcher.from(endless());
  const reader = catcher.cursor().toWebStream().getReader();
  expect(await isPending(reader.closed)).toBe(true);
  const { value } = await reader.read();
  expect(await isPending(reader.closed)).toBe(true);
  expect(pulled).toBeLessThanOrEqual(4 * 65_536);
  expect(chunk.subarray(0, value.length).equals(value)).toBe(true);
  expect(chunk.length).toBe(65_536);
  catcher.close();
});

test('text past the longest possible string is a clear error', async () => {
  const chunk = Buffer.alloc(2 ** 20, 'x');
  function* endless() {
    for (;;) yield chunk;
  }
  const catcher = Catcher.from(endless(), { retain: 'unread', whenFull: 'wait' });
  await expect(catcher.cursor().text()).rejects.toMatchObject({
    code: 'ERR_TOO_LONG',
    limit: constants.MAX_STRING_LENGTH,
    message: expect.stringContaining('lines()'),
  });
  expect(catcher.stats().cursors).toBe(0);
  catcher.close();
});
