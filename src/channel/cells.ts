import { copyBytes } from '../copy.js';

// A cell is a 32-bit length, a number at byte 8 that is the buffer's to use, and then the item.
export const HEADER = 16;
const STAMP = 8;

/** The most that one typed array can span on Node 20. */
const MAX_MEMORY = 2 ** 32;

/**
 * Numbered cells of shared memory that hold one item each. Every access is plain: the protocol of the buffer
 * says when a cell may be written, and whether what was read from it counts.
 */
export class Cells {
  private readonly bytes: Uint8Array;
  private readonly lengths: Uint32Array;
  private readonly stamps: Float64Array;
  readonly stride: number;

  /** The cells run from `offset`, a multiple of 16, to the end of `memory`. */
  constructor(
    private readonly memory: SharedArrayBuffer,
    private readonly offset: number,
    maxItemBytes: number,
  ) {
    this.bytes = new Uint8Array(memory, offset);
    this.lengths = new Uint32Array(memory, offset);
    this.stamps = new Float64Array(memory, offset);
    this.stride = strideFor(maxItemBytes);
  }

  /** @param option The option that decides `count`. */
  static allocate(offset: number, count: number, maxItemBytes: number, option: string): SharedArrayBuffer {
    const size = offset + count * strideFor(maxItemBytes);
    if (size > MAX_MEMORY) {
      throw new RangeError(
        `Room for ${count} items of ${maxItemBytes} bytes takes ${size} bytes, but at most ${MAX_MEMORY} are ` +
          `allowed. Lower ${option} or maxItemBytes.`,
      );
    }
    return new SharedArrayBuffer(size);
  }

  length(cell: number): number {
    return this.lengths[(cell * this.stride) >>> 2];
  }

  setLength(cell: number, length: number): void {
    this.lengths[(cell * this.stride) >>> 2] = length;
  }

  stamp(cell: number): number {
    return this.stamps[(cell * this.stride + STAMP) >>> 3];
  }

  setStamp(cell: number, stamp: number): void {
    this.stamps[(cell * this.stride + STAMP) >>> 3] = stamp;
  }

  write(cell: number, item: Uint8Array): void {
    const { length } = item;
    this.setLength(cell, length);
    copyBytes(this.bytes, cell * this.stride + HEADER, item, 0, length, true);
  }

  /** The cell's first `length` bytes, in place. */
  view(cell: number, length: number): Buffer {
    return Buffer.from(this.memory, this.offset + cell * this.stride + HEADER, length);
  }

  copyInto(cell: number, length: number, into: Uint8Array, to = 0): void {
    // `copyBytes` would make this view too, but pay for looking up `buffer`.
    const item = new Uint8Array(this.memory, this.offset + cell * this.stride + HEADER, length);
    copyBytes(into, to, item, 0, length, true);
  }

  /** Copies `count` whole cells, headers and all, to the start of `image`. */
  readImage(cell: number, count: number, image: Uint8Array): void {
    copyBytes(image, 0, this.bytes, cell * this.stride, count * this.stride, true);
  }

  writeImage(cell: number, count: number, image: Uint8Array): void {
    copyBytes(this.bytes, cell * this.stride, image, 0, count * this.stride, true);
  }

  /** The item, in ordinary memory: in `spare`, if that has just the right length. */
  copy(cell: number, spare?: Buffer): Buffer {
    const length = this.length(cell);
    const copy = spare?.length === length ? spare : Buffer.allocUnsafe(length);
    this.copyInto(cell, length, copy);
    return copy;
  }
}

function strideFor(maxItemBytes: number): number {
  return HEADER + Math.ceil(maxItemBytes / HEADER) * HEADER;
}
