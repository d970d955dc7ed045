import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern, pieces, sha256 } from '../../support/bytes.js';
import { isPending } from '../../support/steps.js';
import { job, KiB, MiB } from '../support.js';

const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4 * KiB };

/** A full window in shared memory, which is used again as soon as it is freed. */
function full(options, cursorOptions) {
  const { catcher, writer } = Catcher.withWriter({ ...WINDOW, ...options });
  const cursor = catcher.cursor(cursorOptions);
  catcher.release(catcher.share());
  writer.writeSync(pattern(4 * KiB));
  return { catcher, writer, cursor };
}

test('workers read a window in place', async () => {
  const bytes = pattern(8 * MiB + 1);
  const catcher = Catcher.from(pieces(bytes, 50_000), { ...WINDOW, maxBytes: 256 * KiB });
  const results = await Promise.all([1, 2, 3].map(() => job('hashBorrowed', catcher.share()).result));
  expect(results).toEqual(Array(3).fill({ hash: sha256(bytes), inPlace: true }));
});

test('a view holds the writer back until the next call, which does not wait for itself', async () => {
  const { writer, cursor } = full();
  const view = cursor.tryBorrowChunk();
  const written = writer.write(pattern(1, 4 * KiB));
  globalThis.gc();
  expect(await isPending(written)).toBe(true);
  expect(view).toEqual(pattern(view.length));
  while (cursor.position <= 4 * KiB) await cursor.borrowChunk();
  await written;
});

test('a next call that is refused ends the view too', () => {
  const { catcher, cursor } = full();
  cursor.tryBorrowChunk();
  expect(() => cursor.readExactlySync(MiB)).toThrow('cannot be held at once');
  expect(catcher.oldest).toBe(cursor.position);
});

describe.each([
  ["under 'drop-oldest'", { whenFull: 'drop-oldest' }],
  ["under 'spill'", { whenFull: 'spill' }],
  ['of a lossy cursor', {}, { onLoss() {} }],
  ['of a cursor that is evicted', { gracePeriod: 1 }],
])('a view %s', (_, options, cursorOptions) => {
  test('stays as it is while its bytes are taken', async () => {
    const { catcher, writer, cursor } = full(options, cursorOptions);
    const view = cursor.borrowChunkSync();
    const ahead = catcher.cursor({ start: MiB });
    for (const piece of pieces(pattern(16 * KiB, 4 * KiB), KiB)) await writer.write(piece);
    expect(view).toEqual(pattern(view.length));
    ahead.close();
    catcher.close();
  });
});

test('calls that overlap each get a view that is still good', async () => {
  const { writer, cursor } = full();
  await cursor.skip(4 * KiB);
  const borrowed = Array.from({ length: 40 }, () => cursor.borrowChunk());
  await Promise.all([writer.write(pattern(16 * KiB, 4 * KiB)), writer.end()]);
  const views = (await Promise.all(borrowed)).filter(Boolean);
  expect(Buffer.concat(views)).toEqual(pattern(16 * KiB, 4 * KiB));
});

test('borrowChunks gives every byte, and closes the cursor', async () => {
  const catcher = Catcher.from(pieces(pattern(50 * KiB), 999), WINDOW);
  const cursor = catcher.cursor();
  catcher.release(catcher.share());
  const copies = [];
  for await (const view of cursor.borrowChunks()) copies.push(Buffer.from(view));
  expect(Buffer.concat(copies)).toEqual(pattern(50 * KiB));
  expect(catcher.stats().cursors).toBe(0);
});
