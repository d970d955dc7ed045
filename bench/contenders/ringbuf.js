import { RingBuffer } from 'ringbuf.js';

// ringbuf.js copies out element by element, so wide elements are much faster than bytes. They carry only
// lengths that are a multiple of their width. Float64Array would be no use: it may rewrite a NaN's bits.
const ELEMENTS = { 1: Uint8Array, 8: BigInt64Array };
const WRITE_POINTER = 0;
const READ_POINTER = 1;

/** ringbuf.js never waits. This adds the waiting: spin `spins` times, then sleep on the other side's pointer. */
export class BlockingRingbuf {
  #ring;
  #pointers;
  #Elements;
  #spins;
  #left;
  #views = new WeakMap();

  /** The result can be posted to a worker. There is no end marker, so both sides are told the `size`. */
  static allocate({ capacity, width, spins }, size) {
    return {
      memory: RingBuffer.getStorageForCapacity(capacity / width, ELEMENTS[width]),
      width,
      spins,
      size,
    };
  }

  constructor({ memory, width, spins, size }) {
    this.#Elements = ELEMENTS[width];
    this.#ring = new RingBuffer(memory, this.#Elements);
    this.#pointers = new Int32Array(memory, 0, 2);
    this.#spins = spins;
    this.#left = size;
  }

  writeSync(bytes) {
    const elements = this.#elementsOf(bytes);
    // Only a whole chunk takes the fast path of `push`.
    for (let tries = 0; ; tries++) {
      const seen = Atomics.load(this.#pointers, READ_POINTER);
      if (this.#ring.availableWrite() >= elements.length) break;
      if (tries >= this.#spins) Atomics.wait(this.#pointers, READ_POINTER, seen);
    }
    this.#ring.push(elements);
    Atomics.notify(this.#pointers, WRITE_POINTER);
  }

  readSync(into) {
    if (this.#left === 0) return 0;
    const elements = this.#elementsOf(into);
    for (let tries = 0; ; tries++) {
      const seen = Atomics.load(this.#pointers, WRITE_POINTER);
      const count = this.#ring.pop(elements) * elements.BYTES_PER_ELEMENT;
      if (count > 0) {
        // Waking the writer for every read would cost a system call each.
        if (this.#ring.availableRead() <= this.#ring.capacity() / 2)
          Atomics.notify(this.#pointers, READ_POINTER);
        this.#left -= count;
        return count;
      }
      if (tries >= this.#spins) Atomics.wait(this.#pointers, WRITE_POINTER, seen);
    }
  }

  #elementsOf(bytes) {
    let view = this.#views.get(bytes);
    if (view === undefined) {
      view = new this.#Elements(
        bytes.buffer,
        bytes.byteOffset,
        bytes.length / this.#Elements.BYTES_PER_ELEMENT,
      );
      this.#views.set(bytes, view);
    }
    return view;
  }
}

export const ringbufName = ({ width }) => `ringbuf.js, ${width}-byte elements`;
