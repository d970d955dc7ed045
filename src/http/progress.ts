import { createHash, type Hash } from 'node:crypto';

/**
 * How far a download has come, and whether another response continues the same stream. A strong ETag says so.
 * Without one, the bytes already delivered are fetched again and compared, by their hash.
 */
export class Progress {
  /** The next byte to deliver. */
  offset: number;
  etag: string | undefined;
  readonly #start: number;
  readonly #expected: string | undefined;
  readonly #delivered: Hash = createHash('sha256');
  #repeated: Hash | undefined;

  /** @param expected The ETag that the bytes before `start` came with, if the user has it. */
  constructor(start: number, expected: string | null) {
    this.offset = this.#start = start;
    this.etag = this.#expected = strong(expected);
  }

  /** Where the next response has to start, at the latest. */
  get resumeAt(): number {
    return this.etag ? this.offset : this.#start;
  }

  /** Begins a response, and says whether its ETag allows that. */
  begin(etag: string | null): boolean {
    if (this.offset === this.#start && !this.#expected) this.etag = strong(etag);
    this.#repeated = this.resumeAt < this.offset ? createHash('sha256') : undefined;
    return this.etag === undefined || this.etag === etag;
  }

  /** The new part of a chunk that starts at offset `at`, or `undefined` if the stream proves to be another. */
  take(chunk: Uint8Array, at: number): Uint8Array | undefined {
    const known = this.offset - at;
    if (this.#repeated) {
      this.#repeated.update(chunk.subarray(Math.max(0, this.#start - at), known));
      if (known <= chunk.length) {
        if (!this.#repeated.digest().equals(this.#delivered.copy().digest())) return undefined;
        this.#repeated = undefined;
      }
    }
    const fresh = chunk.subarray(known);
    if (!this.etag) this.#delivered.update(fresh);
    this.offset += fresh.length;
    return fresh;
  }
}

function strong(etag: string | null): string | undefined {
  return etag?.startsWith('"') ? etag : undefined;
}
