import { Readable } from 'node:stream';
import { checkOptions, integer } from '../checks.js';
import { toFailure } from '../errors.js';
import type { ChunkReader } from './chunk-reader.js';

export interface ReadableOptions {
  /** Gives chunks of exactly this many bytes, and a shorter last one: for testing parsers. */
  chunkSize?: number | undefined;
}

/** The parts of one chunk, and what follows it. */
interface Batch {
  parts: Buffer[];
  last: boolean;
  failure?: Error;
}

const READ_BYTES = 64 * 1024;
const CHECKS = { chunkSize: integer(1, 2 ** 30) };

export function toReadable(reader: ChunkReader, options?: ReadableOptions): Readable {
  return new CursorReadable(reader, checkOptions(options, CHECKS).chunkSize);
}

class CursorReadable extends Readable {
  readonly #reader: ChunkReader;
  readonly #chunkSize: number | undefined;
  /** Bytes that were read and do not yet belong to an exact-size chunk. */
  #spare: Buffer | null = null;
  /** Held back until the queue is empty, because `destroy` discards the queue. */
  #failure: Error | undefined;

  constructor(reader: ChunkReader, chunkSize: number | undefined) {
    super(chunkSize === undefined ? {} : { highWaterMark: 1 });
    this.#reader = reader;
    this.#chunkSize = chunkSize;
  }

  // Every way of consuming a Readable takes queued bytes through here.
  override read(size?: number): Buffer | string | null {
    const queued = this.readableLength;
    let wanted = size;
    if (wanted === undefined) {
      // After `setEncoding` the queue counts UTF-16 code units, and a cut could split a character.
      if (queued > (this.#chunkSize ?? Infinity) && !this.readableEncoding) wanted = this.#chunkSize;
    } else if (this.#failure && wanted > queued) {
      wanted = queued;
    }
    const chunk = super.read(wanted);
    if (this.#failure) process.nextTick(() => this.#failIfDrained());
    return chunk;
  }

  override _read(): void {
    if (this.#failure) return;
    // Listeners run outside the promise, so that one that throws surfaces as it does on any stream.
    this.#gather().then((batch) => process.nextTick(() => this.#deliver(batch)));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#reader.close();
    done(error);
  }

  async #gather(): Promise<Batch> {
    const parts: Buffer[] = [];
    try {
      let missing = this.#chunkSize ?? Infinity;
      do {
        const bytes: Buffer | null = this.#spare ?? (await this.#reader.next(READ_BYTES));
        if (bytes === null) return { parts, last: true };
        this.#spare = bytes.length > missing ? bytes.subarray(missing) : null;
        parts.push(this.#spare ? bytes.subarray(0, missing) : bytes);
        missing -= bytes.length;
      } while (missing > 0 && this.#chunkSize !== undefined);
      return { parts, last: false };
    } catch (reason) {
      return { parts, last: true, failure: toFailure(reason) };
    }
  }

  #deliver({ parts, last, failure }: Batch): void {
    if (this.destroyed) return;
    if (last) this.#reader.close();
    this.#failure = failure;
    if (parts.length > 0) this.push(parts.length === 1 ? parts[0] : Buffer.concat(parts));
    if (failure) {
      // A consumer that waits in `read(n)` for more than is left has to come back for the rest.
      if (this.readableLength > 0) this.emit('readable');
      this.#failIfDrained();
    } else if (last) {
      this.push(null);
    }
  }

  #failIfDrained(): void {
    if (this.readableLength === 0) this.destroy(this.#failure);
  }
}
