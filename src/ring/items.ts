import { copyBytes } from '../copy.js';
import { CatcherError } from '../errors.js';
import type { RingShape } from './options.js';
import { PageViews } from './page-views.js';

/**
 * The items' bytes, in a circle of cells. After the circle comes a mirror: a copy of its first `maxWindow - 1`
 * cells, so that a window is contiguous even where it crosses the wrap. The circle has `maxWindow` more cells
 * than `capacity`. Those spare cells keep every reader's history, so a history takes nothing from the capacity.
 */
export class RingItems {
  readonly cells: number;
  private readonly itemSize: number;
  private readonly circleBytes: number;
  private readonly bytes: Buffer;
  private readonly pages: PageViews;

  constructor(
    private readonly shape: RingShape,
    memory: SharedArrayBuffer,
    byteOffset: number,
  ) {
    this.cells = shape.capacity + shape.maxWindow;
    this.itemSize = shape.itemSize;
    this.circleBytes = this.cells * shape.itemSize;
    this.bytes = Buffer.from(memory, byteOffset, RingItems.bytesNeeded(shape));
    this.pages = new PageViews(this.bytes);
  }

  static bytesNeeded({ capacity, maxWindow, itemSize }: RingShape): number {
    return (capacity + 2 * maxWindow - 1) * itemSize;
  }

  /** Throws unless a window of `count` items and `history` earlier ones can be contiguous. */
  assertWindow(count: number, history: number): void {
    const limit = this.shape.maxWindow;
    if (count + history <= limit) return;
    const asked = history > 0 ? `${count} items and a history of ${history}` : `${count} items`;
    const message = `A window of ${asked} is over the limit of ${limit}. Ask for fewer, or raise maxWindow.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  /** `cell` may be negative, for a history that reaches back across the wrap. */
  window(cell: number, count: number): Buffer {
    const start = (cell < 0 ? cell + this.cells : cell) * this.itemSize;
    return this.bytes.subarray(start, start + count * this.itemSize);
  }

  read(cell: number, count: number, into: Uint8Array): void {
    const start = cell * this.itemSize;
    const length = count * this.itemSize;
    const first = Math.min(length, this.circleBytes - start);
    this.pages.copyTo(into, 0, start, first);
    if (first < length) this.pages.copyTo(into, first, 0, length - first);
  }

  /** Stores `count` items, leaving out the first `skip` of `source`. */
  write(cell: number, count: number, source: Uint8Array, skip: number): void {
    const { bytes, itemSize } = this;
    const first = (cell + count) * itemSize <= bytes.length ? count : this.cells - cell;
    copyBytes(bytes, cell * itemSize, source, skip * itemSize, first * itemSize, true);
    this.syncMirror(cell, first);
    if (first < count) this.write(0, count - first, source, skip + first);
  }

  /**
   * After `count` items were written in a row from `cell`: copies those in the mirror to the circle, and the
   * reverse.
   */
  syncMirror(cell: number, count: number): void {
    const { bytes, circleBytes } = this;
    const start = cell * this.itemSize;
    const end = start + count * this.itemSize;
    if (end > circleBytes) this.pages.copyTo(bytes, 0, circleBytes, end - circleBytes);
    const mirrored = Math.min(end, bytes.length - circleBytes) - start;
    if (mirrored > 0) this.pages.copyTo(bytes, circleBytes + start, start, mirrored);
  }
}
