import { type Cells, HEADER } from '../channel/cells.js';
import type { Backlog } from './backlog.js';

// A call to copy costs more than a small item does. So small cells go to and from shared memory a run at a time,
// through an image of them in ordinary memory.

const MAX_SMALL_STRIDE = HEADER + 128;
const IMAGE_BYTES = 16 * 1024;

let scratch: { bytes: Uint8Array; words: Uint32Array; view: DataView } | undefined;

/** Writes `items` into the cells from `position` on. */
export function writeBatch(backlog: Backlog, position: number, items: readonly Uint8Array[]): void {
  const { cells } = backlog;
  const { stride } = cells;
  for (let done = 0; done < items.length; ) {
    const cell = backlog.cellAt(position + done);
    if (stride > MAX_SMALL_STRIDE) {
      cells.write(cell, items[done++]);
      continue;
    }
    const { bytes, words } = image();
    const run = runLength(cells, backlog.capacity - cell, items.length - done);
    for (let at = 0; at < run * stride; at += stride) {
      const item = items[done++];
      words[at >>> 2] = item.length;
      bytes.set(item, at + HEADER);
    }
    cells.writeImage(cell, run, bytes);
  }
}

/** Copies up to `most` items from `position` on into `into`, back to back, and returns how many fitted. */
export function readBatch(
  backlog: Backlog,
  position: number,
  most: number,
  into: Uint8Array,
  lengths: Uint32Array,
): number {
  const { cells } = backlog;
  const { stride } = cells;
  const room = into.length;
  const target = new DataView(into.buffer, into.byteOffset, room);
  let count = 0;
  let filled = 0;
  while (count < most) {
    const cell = backlog.cellAt(position + count);
    if (stride > MAX_SMALL_STRIDE) {
      const length = cells.length(cell);
      if (filled + length > room) break;
      cells.copyInto(cell, length, into, filled);
      lengths[count++] = length;
      filled += length;
      continue;
    }
    const { bytes, words, view } = image();
    const run = runLength(cells, backlog.capacity - cell, most - count);
    cells.readImage(cell, run, bytes);
    for (let at = 0; at < run * stride; at += stride) {
      // A length may be torn, if its cell is being written again. The claim then fails.
      const length = Math.min(words[at >>> 2], stride - HEADER);
      if (filled + length > room) return count;
      let i = 0;
      for (; i + 4 <= length; i += 4) target.setInt32(filled + i, view.getInt32(at + HEADER + i, true), true);
      for (; i < length; i++) into[filled + i] = bytes[at + HEADER + i];
      lengths[count++] = length;
      filled += length;
    }
  }
  return count;
}

function runLength({ stride }: Cells, beforeWrap: number, left: number): number {
  return Math.min(left, beforeWrap, Math.floor(IMAGE_BYTES / stride));
}

function image(): NonNullable<typeof scratch> {
  if (!scratch) {
    const memory = new ArrayBuffer(IMAGE_BYTES);
    scratch = { bytes: new Uint8Array(memory), words: new Uint32Array(memory), view: new DataView(memory) };
  }
  return scratch;
}
