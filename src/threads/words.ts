import { isShared } from '../checks.js';
import { reserveShared } from './reserve.js';

/** Words in a cache line. Words that different threads write often belong on different lines. */
export const LINE = 16;

// A wide word holds the bits of a double. These turn a number into its bits and back without arithmetic.
const asBits: BigInt64Array = new BigInt64Array(2);
const asNumber: Float64Array = new Float64Array(asBits.buffer);

// An ArrayBuffer costs more than all the rest of a short stream's set-up, so small ones are cut from a slab.
const SLAB_BYTES = 8192;
let slab = new ArrayBuffer(0);
let slabUsed = 0;

/** Gives the offset in `slab`, which may be a new one. */
function cutFromSlab(bytes: number): number {
  if (slabUsed + bytes > slab.byteLength) {
    slab = new ArrayBuffer(Math.max(SLAB_BYTES, bytes));
    slabUsed = 0;
  }
  slabUsed += bytes;
  return slabUsed - bytes;
}

/**
 * Control words, addressed in 32-bit units. A wide word takes two units from an even index and holds any
 * number. On shared memory every operation is atomic and sequentially consistent; on ordinary memory the
 * same operations are plain, so a buffer pays for threads only once it is shared.
 */
export class Words {
  shared = false;
  private narrow!: Int32Array;
  private wide!: BigInt64Array;
  private plainWide!: Float64Array;

  /** `byteOffset` is a multiple of 8, and `length`, in words, is even. */
  constructor(buffer: ArrayBufferLike, byteOffset = 0, length = (buffer.byteLength - byteOffset) / 4) {
    this.point(buffer, byteOffset, length);
  }

  /** Zeroed words in ordinary memory. */
  static local(length: number): Words {
    const offset = cutFromSlab(length * 4);
    return new Words(slab, offset, length);
  }

  /** Moves the words to shared memory, once. They can then grow to `maxLength`, if that is given. */
  share(maxLength?: number): SharedArrayBuffer {
    if (!this.shared) {
      const { byteLength } = this.narrow;
      const most = Math.max(byteLength, (maxLength ?? 0) * 4);
      this.moveTo(maxLength ? reserveShared(byteLength, most) : new SharedArrayBuffer(byteLength));
    }
    return this.narrow.buffer as SharedArrayBuffer;
  }

  /** Lets go of shared memory. The words are this thread's own from now on, and zero. */
  drop(): void {
    if (this.shared) this.point(new ArrayBuffer(this.narrow.byteLength), 0, this.narrow.length);
  }

  /** Makes the first `length` words usable. Shared words can grow only if they have their buffer to themselves. */
  cover(length: number): void {
    if (length <= this.narrow.length) return;
    const bytes = Math.max(length * 4, this.narrow.byteLength * 2);
    if (!this.shared) {
      const offset = cutFromSlab(bytes);
      this.moveTo(slab, offset, bytes);
      return;
    }
    const buffer = this.narrow.buffer as SharedArrayBuffer;
    try {
      if (buffer.byteLength < length * 4) buffer.grow(Math.min(bytes, buffer.maxByteLength));
    } catch (error) {
      // `grow` refuses to shrink, which is what it was asked if another thread has just grown it further.
      if (buffer.byteLength < length * 4) throw error;
    }
    this.point(buffer, 0, buffer.byteLength / 4);
  }

  load(at: number): number {
    return this.shared ? Atomics.load(this.narrow, at) : this.narrow[at];
  }

  store(at: number, value: number): void {
    if (this.shared) Atomics.store(this.narrow, at, value);
    else this.narrow[at] = value;
  }

  /** Returns the new value, wrapped to 32 bits. */
  add(at: number, amount: number): number {
    if (this.shared) return (Atomics.add(this.narrow, at, amount) + amount) | 0;
    this.narrow[at] += amount;
    return this.narrow[at];
  }

  /** Returns the new value. */
  or(at: number, bits: number): number {
    if (this.shared) return Atomics.or(this.narrow, at, bits) | bits;
    this.narrow[at] |= bits;
    return this.narrow[at];
  }

  /** Compare and swap: stores `value` only if the word holds `expected`, and says whether it did. */
  replace(at: number, expected: number, value: number): boolean {
    if (this.shared) return Atomics.compareExchange(this.narrow, at, expected, value) === expected;
    if (this.narrow[at] !== expected) return false;
    this.narrow[at] = value;
    return true;
  }

  loadWide(at: number): number {
    if (!this.shared) return this.plainWide[at >> 1];
    asBits[0] = Atomics.load(this.wide, at >> 1);
    return asNumber[0];
  }

  storeWide(at: number, value: number): void {
    if (this.shared) {
      asNumber[0] = value;
      Atomics.store(this.wide, at >> 1, asBits[0]);
    } else {
      this.plainWide[at >> 1] = value;
    }
  }

  /** Like `replace`. It compares bits, so 0 and -0 differ. */
  replaceWide(at: number, expected: number, value: number): boolean {
    if (!this.shared) {
      if (this.plainWide[at >> 1] !== expected) return false;
      this.plainWide[at >> 1] = value;
      return true;
    }
    asNumber[0] = expected;
    asNumber[1] = value;
    const expectedBits = asBits[0];
    return Atomics.compareExchange(this.wide, at >> 1, expectedBits, asBits[1]) === expectedBits;
  }

  /** Stores `value` only if it is greater than the word, and says whether it did. */
  raiseWide(at: number, value: number): boolean {
    for (;;) {
      const current = this.loadWide(at);
      if (current >= value) return false;
      if (this.replaceWide(at, current, value)) return true;
    }
  }

  /** Blocks until a notify or the timeout, unless the word differs from `expected`. Shared words only. */
  wait(at: number, expected: number, timeout: number): void {
    Atomics.wait(this.narrow, at, expected, timeout);
  }

  /** Resolves at a notify; `undefined` if the word differs from `expected`. Shared words only. */
  waitAsync(at: number, expected: number): Promise<unknown> | undefined {
    const result = Atomics.waitAsync(this.narrow, at, expected);
    return result.async ? result.value : undefined;
  }

  notify(at: number): void {
    if (this.shared) Atomics.notify(this.narrow, at);
  }

  private moveTo(buffer: ArrayBufferLike, byteOffset = 0, bytes = buffer.byteLength): void {
    const { narrow } = this;
    this.point(buffer, byteOffset, bytes / 4);
    this.narrow.set(narrow);
  }

  private point(buffer: ArrayBufferLike, byteOffset: number, length: number): void {
    this.shared = isShared(buffer);
    this.narrow = new Int32Array(buffer, byteOffset, length);
    if (this.shared) this.wide = new BigInt64Array(buffer, byteOffset, length / 2);
    else this.plainWide = new Float64Array(buffer, byteOffset, length / 2);
  }
}

const STRONGLY_ORDERED: boolean = process.arch === 'x64' || process.arch === 'ia32';
const fenceWord: Int32Array = new Int32Array(2);

/**
 * Keeps a plain copy on its own side of a neighbouring atomic operation. Code that copies bytes which may be
 * overwritten needs it twice: between the reader's copy and its check, and between the writer's announcement
 * and its overwriting. x86 keeps both orders by itself.
 */
export function fence(): void {
  if (!STRONGLY_ORDERED) Atomics.add(fenceWord, 0, 0);
}
