import type { QueueCells } from './queue-cells.js';

// For a small item, the call that copies it costs more than the copying. So a run of small cells is copied to or
// from shared memory in one call: directly if the items fill their cells, and otherwise through a scratch buffer
// that is laid out like the cells.

const MAX_SMALL_STRIDE = 128;
const SCRATCH_BYTES = 16 * 1024;

// Looking `set` up on the array for each item would add a third to the time of the copy.
const { set } = Uint8Array.prototype;

let scratch: { bytes: Uint8Array; view: DataView } | undefined;

/** Writes `items` into the cells from `position` on. */
export function writeBatch(queue: QueueCells, position: number, items: readonly Uint8Array[]): void {
  const { cells } = queue;
  const { stride } = cells;
  for (let done = 0; done < items.length; ) {
    const cell = queue.cellAt(position + done);
    const run = runLength(queue, cell, items.length - done);
    if (run === 1) {
      cells.write(cell, items[done++]);
      continue;
    }
    const { bytes } = scratchBuffer();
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
  queue: QueueCells,
  position: number,
  from: Uint8Array,
  lengths: Uint32Array,
): void {
  const { cells } = queue;
  const { stride } = cells;
  for (let done = 0, start = 0; done < lengths.length; ) {
    const cell = queue.cellAt(position + done);
    const run = runLength(queue, cell, lengths.length - done);
    let size = 0;
    for (let i = 0; i < run; i++) {
      cells.setLength(cell + i, lengths[done + i]);
      size += lengths[done + i];
    }
    if (run === 1 || size === run * stride) {
      cells.copyFrom(cell, from, start, size);
    } else {
      const { bytes, view } = scratchBuffer();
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
  queue: QueueCells,
  position: number,
  most: number,
  into: Uint8Array,
  lengths: Uint32Array,
): number {
  const { cells } = queue;
  const { stride } = cells;
  const room = into.length;
  let count = 0;
  for (let filled = 0; count < most; ) {
    const cell = queue.cellAt(position + count);
    const longest = runLength(queue, cell, most - count);
    let run = 0;
    let size = 0;
    for (; run < longest; run++) {
      // If the cell is being overwritten, its length may be anything. The claim will fail, but stay in bounds.
      const length = Math.min(cells.length(cell + run), stride);
      if (filled + size + length > room) break;
      lengths[count + run] = length;
      size += length;
    }
    if (run === 1 || size === run * stride) {
      cells.copyInto(cell, size, into, filled);
    } else {
      const { bytes, view } = scratchBuffer();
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
function runLength({ cells: { stride }, capacity }: QueueCells, cell: number, left: number): number {
  return stride > MAX_SMALL_STRIDE ? 1 : Math.min(left, capacity - cell, Math.floor(SCRATCH_BYTES / stride));
}

function move(target: DataView, to: number, source: DataView, from: number, count: number): void {
  let i = 0;
  for (; i + 4 <= count; i += 4) target.setInt32(to + i, source.getInt32(from + i, true), true);
  for (; i < count; i++) target.setInt8(to + i, source.getInt8(from + i));
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function scratchBuffer(): NonNullable<typeof scratch> {
  if (!scratch) {
    const bytes = new Uint8Array(SCRATCH_BYTES);
    scratch = { bytes, view: viewOf(bytes) };
  }
  return scratch;
}
