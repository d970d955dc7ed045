import { createHash } from 'node:crypto';
import { byteAt, pattern } from '../../test/support/bytes.js';
import { KiB, keptAcrossRounds, times } from './round.js';

export const CHUNK = 64 * KiB;
export const READ = 4 * KiB;

/** The stream repeats after a prime number of chunks, so stale bytes from a lap of any ring differ. */
export const PERIOD = 67 * CHUNK;
const SAMPLE_EVERY = 65_521;

export const expectedByte = (offset) => byteAt(offset % PERIOD);

const period = keptAcrossRounds(() => pattern(PERIOD));

/** Like a real source's, large chunks own their memory and small ones are views of a pool. */
const chunksOfSize = keptAcrossRounds((size) =>
  times(PERIOD / size, (i) =>
    size >= READ ? pattern(size, i * size) : period().subarray(i * size, (i + 1) * size),
  ),
);

/**
 * Returns a function that gives the stream's next chunk, and `null` after `length` bytes. The chunks are
 * made beforehand and come round again, so that making them does not drown what is measured.
 */
export function chunkSupply(length, chunkSize = CHUNK) {
  const chunks = chunksOfSize(chunkSize);
  let index = 0;
  let left = length;
  return () => {
    if (left <= 0) return null;
    const chunk = chunks[index++ % chunks.length];
    left -= chunkSize;
    return left < 0 ? Buffer.from(chunk.subarray(0, left)) : chunk;
  };
}

/** Every chunk is newly allocated, so that holding on to one costs memory. */
export function freshChunkSupply(length) {
  const next = chunkSupply(length);
  return () => {
    const chunk = next();
    return chunk && Buffer.from(chunk);
  };
}

/** Checks one consumer's output: its length, and every byte or the same sampled offsets however it is cut. */
export class ByteCheck {
  #size;
  #everyByte;
  #offset = 0;
  #nextSample = 0;

  constructor({ size, everyByte }) {
    this.#size = size;
    this.#everyByte = everyByte;
  }

  take(bytes, length = bytes.length) {
    if (this.#everyByte) this.#compare(bytes, length);
    const end = this.#offset + length;
    for (; this.#nextSample < end; this.#nextSample += SAMPLE_EVERY) {
      if (bytes[this.#nextSample - this.#offset] !== expectedByte(this.#nextSample)) {
        throw new Error(`Wrong byte at offset ${this.#nextSample}`);
      }
    }
    this.#offset = end;
  }

  finish() {
    if (this.#offset !== this.#size) throw new Error(`Got ${this.#offset} bytes, not ${this.#size}`);
  }

  #compare(bytes, length) {
    for (let at = 0; at < length; ) {
      const from = (this.#offset + at) % PERIOD;
      const count = Math.min(length - at, PERIOD - from);
      if (period().compare(bytes, at, at + count, from, from + count) !== 0) {
        throw new Error(`Wrong bytes in the ${count} from offset ${this.#offset + at}`);
      }
      at += count;
    }
  }
}

/** Consumes with `for await`. An item may be an array of chunks, as `node:stream/iter` gives. */
export async function checkChunks(chunks, round) {
  const check = new ByteCheck(round);
  for await (const item of chunks) {
    if (Array.isArray(item)) for (const chunk of item) check.take(chunk);
    else check.take(item);
  }
  check.finish();
}

/** Consumes with `readSync`, 4 KiB at a time by default. */
export function checkReads(reader, round, size = READ) {
  const check = new ByteCheck(round);
  const into = Buffer.alloc(size);
  for (let count = reader.readSync(into); count > 0; count = reader.readSync(into)) check.take(into, count);
  check.finish();
}

/** The one that does real work: it is checked by its SHA-256, which `finish` gives. */
export class HashCheck {
  #hash = createHash('sha256');

  take(bytes) {
    this.#hash.update(bytes);
  }

  finish() {
    return this.#hash.digest('hex');
  }
}

export const checkFor = (round) => (round.hashes ? new HashCheck() : new ByteCheck(round));
