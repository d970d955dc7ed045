import { copyBytes } from '../copy.js';
import { CatcherError } from '../errors.js';
import type { Shape } from './options.js';

/**
 * The items' bytes: a circle of cells, followed by a mirror of its first `maxWindow - 1`, so that a window is
 * contiguous wherever it starts. The circle also has a margin of `maxWindow - 1` cells beyond `capacity`. That
 * keeps every reader's history, so a history takes nothing from the capacity.
 */
export class Items {
  readonly cells: number;
  private readonly itemSize: number;
  private readonly circleBytes: number;
  private readonly mirrorBytes: number;
  private readonly bytes: Buffer;

  constructor(
    private readonly shape: Shape,
    memory: SharedArrayBuffer,
    byteOffset: number,
  ) {
    this.cells = shape.capacity + shape.maxWindow - 1;
    this.itemSize = shape.itemSize;
    this.circleBytes = this.cells * shape.itemSize;
    this.mirrorBytes = (shape.maxWindow - 1) * shape.itemSize;
    this.bytes = Buffer.from(memory, byteOffset, Items.bytesNeeded(shape));
  }

  static bytesNeeded({ capacity, maxWindow, itemSize }: Shape): number {
    return (capacity + 2 * (maxWindow - 1)) * itemSize;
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
    copyBytes(into, 0, this.bytes, start, first, true);
    if (first < length) copyBytes(into, first, this.bytes, 0, length - first, true);
  }

  /** Stores `count` items, leaving out the first `skip` of `source`. */
  write(cell: number, count: number, source: Uint8Array, skip: number): void {
    const from = skip * this.itemSize;
    const start = cell * this.itemSize;
    const length = count * this.itemSize;
    const first = Math.min(length, this.circleBytes - start);
    this.put(start, source, from, first);
    if (first < length) this.put(0, source, from + first, length - first);
  }

  /** Brings the circle and the mirror into line, after `count` items were written through a window. */
  reflect(cell: number, count: number): void {
    const { bytes, circleBytes } = this;
    const start = cell * this.itemSize;
    const end = start + count * this.itemSize;
    if (end > circleBytes) copyBytes(bytes, 0, bytes, circleBytes, end - circleBytes, true);
    const mirrored = Math.min(end, this.mirrorBytes) - start;
    if (mirrored > 0) copyBytes(bytes, circleBytes + start, bytes, start, mirrored, true);
  }

  private put(start: number, source: Uint8Array, from: number, length: number): void {
    copyBytes(this.bytes, start, source, from, length, true);
    const mirrored = Math.min(length, this.mirrorBytes - start);
    if (mirrored > 0) copyBytes(this.bytes, this.circleBytes + start, source, from, mirrored, true);
  }
}
