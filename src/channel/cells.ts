import { copyBytes } from '../copy.js';

// A cell's header is a 32-bit length, and at byte 8 a version, which only `Latest` uses. All the headers come
// first, so that items which fill their cells lie back to back.
const HEADER = 16;
const VERSION = 8;

/** The most that one typed array can span on Node 20. */
const MAX_MEMORY = 2 ** 32;

/**
 * Numbered cells of shared memory that hold one item each. No access here is atomic: the protocol of the buffer
 * says when a cell may be written, and whether a copy of it can be trusted.
 */
export class Cells {
  private readonly bytes: Uint8Array;
  private readonly lengths: Uint32Array;
  private readonly versions: Float64Array;
  private readonly itemsAt: number;
  /** The distance in bytes from one item to the next. */
  readonly stride: number;

  /** The cells run from `offset`, a multiple of 16, to the end of `memory`. */
  constructor(
    private readonly memory: SharedArrayBuffer,
    offset: number,
    maxItemBytes: number,
  ) {
    this.stride = strideFor(maxItemBytes);
    this.itemsAt = offset + HEADER * ((memory.byteLength - offset) / (HEADER + this.stride));
    this.bytes = new Uint8Array(memory, this.itemsAt);
    this.lengths = new Uint32Array(memory, offset);
    this.versions = new Float64Array(memory, offset);
  }

  /**
   * Memory for `offset` bytes of other things, and then `count` cells.
   * @param option The option that decides `count`, for the error.
   */
  static allocate(offset: number, count: number, maxItemBytes: number, option: string): SharedArrayBuffer {
    const size = offset + count * (HEADER + strideFor(maxItemBytes));
    if (size > MAX_MEMORY) {
      throw new RangeError(
        `Room for ${count} items of ${maxItemBytes} bytes takes ${size} bytes, but at most ${MAX_MEMORY} are ` +
          `allowed. Lower ${option} or maxItemBytes.`,
      );
    }
    return new SharedArrayBuffer(size);
  }

  length(cell: number): number {
    return this.lengths[(cell * HEADER) >>> 2];
  }

  setLength(cell: number, length: number): void {
    this.lengths[(cell * HEADER) >>> 2] = length;
  }

  version(cell: number): number {
    return this.versions[(cell * HEADER + VERSION) >>> 3];
  }

  setVersion(cell: number, version: number): void {
    this.versions[(cell * HEADER + VERSION) >>> 3] = version;
  }

  write(cell: number, item: Uint8Array): void {
    const { length } = item;
    this.setLength(cell, length);
    this.copyFrom(cell, item, 0, length);
  }

  /** The cell's first `length` bytes, in place. */
  view(cell: number, length: number): Buffer {
    return Buffer.from(this.memory, this.itemsAt + cell * this.stride, length);
  }

  /** Copies `length` bytes out, which may run on over the cells that follow. */
  copyInto(cell: number, length: number, into: Uint8Array, to = 0): void {
    // `copyBytes` would make this view too, but would first have to look up `buffer`, which is slow.
    const item = new Uint8Array(this.memory, this.itemsAt + cell * this.stride, length);
    copyBytes(into, to, item, 0, length, true);
  }

  /** Like `write`, but it sets no length, and `count` may run on over the cells that follow. */
  copyFrom(cell: number, source: Uint8Array, from: number, count: number): void {
    copyBytes(this.bytes, cell * this.stride, source, from, count, true);
  }

  /** A copy of the item, in ordinary memory. It reuses `spare`, if that has just the right length. */
  copy(cell: number, spare?: Buffer): Buffer {
    const length = this.length(cell);
    const copy = spare?.length === length ? spare : Buffer.allocUnsafe(length);
    this.copyInto(cell, length, copy);
    return copy;
  }
}

function strideFor(maxItemBytes: number): number {
  return Math.ceil(maxItemBytes / HEADER) * HEADER;
}
