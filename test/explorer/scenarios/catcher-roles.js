import assert from 'node:assert/strict';
import { pattern } from '../../support/bytes.js';
import { assertStream } from './common.js';

/** The smallest page of shared memory. A stream must pass one before any memory is used again. */
export const PAGE = 64;
export const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: PAGE };

/** Reads to the end, checking every byte, and returns the position there. */
export function drain(cursor, size = PAGE) {
  const into = Buffer.alloc(size);
  for (;;) {
    const count = cursor.readSync(into);
    if (count === 0) return cursor.position;
    assertStream(into.subarray(0, count), cursor.position - count);
  }
}

export async function drainAsync(cursor) {
  for (let chunk = await cursor.readChunk(); chunk; chunk = await cursor.readChunk()) {
    assertStream(chunk, cursor.position - chunk.length);
  }
  return cursor.position;
}

export function writePages(writer, from, to) {
  for (let page = from; page < to; page++) writer.writeSync(pattern(PAGE, page * PAGE));
}

export function reader({ Catcher, race }, { handle, length }) {
  const cursor = Catcher.attach(handle).cursor();
  race();
  assert.equal(drain(cursor), length);
}

export async function asyncReader({ Catcher, race }, { handle, length }) {
  const cursor = Catcher.attach(handle).cursor();
  race();
  assert.equal(await drainAsync(cursor), length);
}

/** Borrows to the end. Each view is checked as late as it is good. */
export function borrowAll({ copy }, cursor) {
  for (let view = cursor.borrowChunkSync(); view; view = cursor.borrowChunkSync()) {
    assertStream(copy(view), cursor.position - view.length);
  }
  return cursor.position;
}

export const lossyReader = (length) =>
  function reader({ Catcher, race, seen }, handle) {
    let counted = 0;
    const onLoss = (lost) => {
      assert.ok(lost > 0, `A loss of ${lost} bytes`);
      seen.push(lost);
      counted += lost;
    };
    const cursor = Catcher.attach(handle).cursor({ onLoss });
    race();
    for (let chunk = cursor.readChunkSync(); chunk; chunk = cursor.readChunkSync()) {
      assertStream(chunk, counted);
      counted += chunk.length;
    }
    assert.equal(counted, length);
  };
