import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { seeded } from '../support/random.js';
import { isPending } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import { catcherOf, charactersOf, joined, randomText, raw, UNICODE, utf8 } from './support.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const MIB = 2 ** 20;

test.each([
  ['nothing', '', { head: 2, tail: 2 }, ['', 0, '']],
  ['an exact fit', 'abcd', { head: 1, tail: 3 }, ['abcd', 0, '']],
  ['one byte more', 'abcde', { head: 1, tail: 3 }, ['a', 1, 'cde']],
  ['only a tail', 'abcde', { tail: 2 }, ['', 3, 'de']],
  ['only a head', 'abcde', { head: 2 }, ['ab', 3, '']],
  ['bad bytes', 'a\xff....\xffb', { head: 2, tail: 2 }, ['a\ufffd', 4, '\ufffdb']],
  ['a code page', '\x80....\xe9', { head: 1, tail: 1, encoding: 'cp1252' }, ['€', 4, 'é']],
  ['Shift JIS', '\x93\xfa'.repeat(20), { head: 3, tail: 3, encoding: 'sjis' }, ['日', 36, '日']],
])('%s', async (_, text, options, [head, omitted, tail]) => {
  const cursor = catcherOf(raw(text), 1).cursor();
  expect(await cursor.excerpt(options)).toEqual({ head, omitted, tail });
  expect(() => cursor.tryReadChunk()).toThrow('closed');
});

test.each(UNICODE)('%s is cut between characters', async (_, encode, mark, encoding) => {
  const random = seeded(7);
  for (let round = 0; round < 100; round++) {
    const text = randomText(random, 30);
    const bytes = encode(mark + text);
    const [head, tail] = [random.int(encode(mark).length, 20), random.int(0, 20)];
    const window = random.pick([{}, { whenFull: 'wait', maxBytes: 16 }, { retain: 'unread' }]);
    using catcher = catcherOf(bytes, random.int(1, 9), window);
    if (!window.whenFull && !window.retain && random.chance(0.5)) await catcher.load();

    const characters = charactersOf(text, encode, mark);
    const fits = bytes.length <= head + tail;
    const first = characters.filter(({ to }) => fits || to <= head);
    const last = characters.filter(({ from }) => !fits && from >= bytes.length - tail);
    const omitted = bytes.length - encode(mark + joined(first) + joined(last)).length;
    expect(
      await catcher.cursor().excerpt({ head, tail, encoding }),
      `${bytes.toString('hex')} ${head} ${tail}`,
    ).toEqual({ head: joined(first), omitted, tail: joined(last) });
  }
});

test('of a range, with the characters that start in it', async () => {
  const cursor = () => Catcher.from(utf8('é'.repeat(50))).cursor({ start: 1, length: 20 });
  expect(await cursor().excerpt({ head: 5, tail: 4 })).toEqual({ head: 'éé', omitted: 12, tail: 'éé' });
  expect(await cursor().excerpt({ head: 99 })).toEqual({ head: 'é'.repeat(10), omitted: 0, tail: '' });
});

test('of 1 GiB runs in a 4 MiB window', async () => {
  const block = Buffer.alloc(MIB, 'é');
  const before = process.memoryUsage.rss();
  let growth = 0;
  function* source() {
    yield 'first';
    for (let count = 0; count < 1024; count++) {
      yield block;
      // The copies that the window has let go of stay until they are collected.
      if (count % 64 === 0) growth = Math.max(growth, process.memoryUsage.rss() - before);
    }
    yield 'last';
  }
  using catcher = Catcher.from(source(), { whenFull: 'wait', maxBytes: 4 * MIB });
  const excerpt = await catcher.cursor().excerpt({ head: 8, tail: 7 });
  expect(excerpt).toEqual({ head: 'firsté', omitted: 1024 * MIB - 4, tail: 'élast' });
  expect(growth).toBeLessThan(256 * MIB);
});

test('in a worker, with a tail longer than the window', async () => {
  const text = Array.from({ length: 20_000 }, (_, at) => at).join();
  using catcher = catcherOf(raw(text), 1000, { whenFull: 'wait', maxBytes: 4096 });
  const { result } = inWorker(JOBS, 'excerpt', { handle: catcher.share(), head: 5000, tail: 9000 });
  expect(await result).toEqual({
    head: text.slice(0, 5000),
    omitted: text.length - 14_000,
    tail: text.slice(-9000),
  });
});

test('skips a middle that is stored, even one that has since been dropped', async () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: 16 });
  await writer.write('head, and more');
  const excerpt = catcher.cursor().excerpt({ head: 4, tail: 4 });
  for (let count = 0; count < 100; count++) writer.tryWrite('middle');
  writer.tryWrite('tail');
  await writer.end();
  expect(await excerpt).toEqual({ head: 'head', omitted: 610, tail: 'tail' });
});

test('rejects with a failure, an abort or misuse', async () => {
  const error = new Error('broken');
  await expect(catcherOf(raw('abcdefgh'), 1, { error }).cursor().excerpt({ head: 1 })).rejects.toBe(error);

  const { catcher, writer } = Catcher.withWriter();
  const controller = new AbortController();
  const waiting = catcher.cursor().excerpt({ tail: 1, signal: controller.signal });
  expect(await isPending(waiting)).toBe(true);
  controller.abort(error);
  await expect(waiting).rejects.toBe(error);
  expect(catcher.stats().cursors).toBe(0);
  await expect(catcher.cursor().excerpt({ head: -1 })).rejects.toThrow(RangeError);
  await writer.end();
});
