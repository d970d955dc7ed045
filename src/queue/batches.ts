import type { Backlog } from './backlog.js';

// A call to copy costs more than a small item does. So small cells go to and from shared memory a run at a time:
// as they are if their items fill them, and otherwise through an image of them in ordinary memory.

const MAX_SMALL_STRIDE = 128;
const IMAGE_BYTES = 16 * 1024;

// Looking this up on the array takes a third as long as the copy.
const { set } = Uint8Array.prototype;

let scratch: { bytes: Uint8Array; view: DataView } | undefined;

/** Writes `items` into the cells from `position` on. */
export function writeBatch(backlog: Backlog, position: number, items: readonly Uint8Array[]): void {
  const { cells } = backlog;
  const { stride } = cells;
  for (let done = 0; done < items.length; ) {
    const cell = backlog.cellAt(position + done);
    const run = runLength(backlog, cell, items.length - done);
    if (run === 1) {
      cells.write(cell, items[done++]);
      continue;
    }
    const { bytes } = image();
    for (let i = 0; i < run; i++) {
      const item = items[done++];
      cells.setLength(cell + i, item.length);
      set.call(bytes, item, i * stride);
    }
    cells.copyFrom(cell, bytes, 0, run * stride);
  }
}

/** Like `writeBatch`, for items that lie back to back in `from`. */
export function writePacked(
  backlog: Backlog,
  position: number,
  from: Uint8Array,
  lengths: Uint32Array,
): void {
  const { cells } = backlog;
  const { stride } = cells;
  for (let done = 0, start = 0; done < lengths.length; ) {
    const cell = backlog.cellAt(position + done);
    const run = runLength(backlog, cell, lengths.length - done);
    let size = 0;
    for (let i = 0; i < run; i++) {
      cells.setLength(cell + i, lengths[done + i]);
      size += lengths[done + i];
    }
    if (run === 1 || size === run * stride) {
      cells.copyFrom(cell, from, start, size);
    } else {
      const { bytes, view } = image();
      const source = viewOf(from);
      for (let i = 0, at = start; i < run; at += lengths[done + i++])
        move(view, i * stride, source, at, lengths[done + i]);
      cells.copyFrom(cell, bytes, 0, run * stride);
    }
    done += run;
    start += size;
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
  let count = 0;
  for (let filled = 0; count < most; ) {
    const cell = backlog.cellAt(position + count);
    const longest = runLength(backlog, cell, most - count);
    let run = 0;
    let size = 0;
    for (; run < longest; run++) {
      // A length may be torn, if its cell is being written again. The claim then fails.
      const length = Math.min(cells.length(cell + run), stride);
      if (filled + size + length > room) break;
      lengths[count + run] = length;
      size += length;
    }
    if (run === 1 || size === run * stride) {
      cells.copyInto(cell, size, into, filled);
    } else {
      const { bytes, view } = image();
      const target = viewOf(into);
      cells.copyInto(cell, run * stride, bytes);
      for (let i = 0, at = filled; i < run; at += lengths[count + i++])
        move(target, at, view, i * stride, lengths[count + i]);
    }
    count += run;
    filled += size;
    if (run < longest) break;
  }
  return count;
}

/** How many of the `left` cells from `cell` on to copy at once. */
function runLength({ cells: { stride }, capacity }: Backlog, cell: number, left: number): number {
  return stride > MAX_SMALL_STRIDE ? 1 : Math.min(left, capacity - cell, Math.floor(IMAGE_BYTES / stride));
}

function move(target: DataView, to: number, source: DataView, from: number, count: number): void {
  let i = 0;
  for (; i + 4 <= count; i += 4) target.setInt32(to + i, source.getInt32(from + i, true), true);
  for (; i < count; i++) target.setInt8(to + i, source.getInt8(from + i));
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function image(): NonNullable<typeof scratch> {
  if (!scratch) {
    const bytes = new Uint8Array(IMAGE_BYTES);
    scratch = { bytes, view: viewOf(bytes) };
  }
  return scratch;
}
