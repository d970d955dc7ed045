import { integer } from '../checks.js';
import type { Attempt, CallQueue } from '../threads/call-queue.js';

/** All that an adapter needs of a cursor. A read gives `undefined` if it would have to wait, and `calls` retries it. */
export interface ChunkReader {
  readonly calls: CallQueue;
  /** It or its catcher has been closed. */
  readonly closed: boolean;
  /** It is closed or evicted, so that every read throws. */
  readonly stopped: boolean;

  /** A read now would find nothing, and more has been asked for already. */
  readonly caughtUp: boolean;

  read(into: Uint8Array): number | undefined;
  /** Lends up to `maxBytes`, or one record if that is more. The view may be of shared memory. */
  readChunk(maxBytes: number): Buffer | null | undefined;

  /** Calls `listener` once it has stopped, even if nothing is reading. */
  onStop(listener: () => void): void;
  close(): void;
}

/** The options of `toReadable` and `toWebStream`. */
export interface ChunkOptions {
  /** Gives chunks of exactly this many bytes, and a shorter last one: for testing parsers. */
  chunkSize?: number | undefined;
}

export const CHUNK_CHECKS = { chunkSize: integer(1, 2 ** 30) };

/** The most that an adapter gives at once, unless it is told a size. */
export const CHUNK_BYTES: number = 64 * 1024;

/**
 * Reads chunks of `size` bytes into memory from `allocate`. The last one before the end or a failure may be
 * shorter. A chunk grows as its bytes come, so a large size costs a short stream nothing.
 */
export function exactChunks(
  reader: ChunkReader,
  size: number,
  allocate: (size: number) => Buffer,
): Attempt<Buffer | null> {
  let chunk: Buffer | undefined;
  let filled = 0;
  let failure: { error: unknown } | undefined;

  const resized = (length: number): Buffer => {
    const bytes = allocate(length);
    chunk?.copy(bytes, 0, 0, filled);
    return bytes;
  };

  return () => {
    if (failure) throw failure.error;
    try {
      while (filled < size) {
        if (!chunk || filled === chunk.length) chunk = resized(Math.min(size, 2 * filled || CHUNK_BYTES));
        const count = reader.read(filled === 0 ? chunk : chunk.subarray(filled));
        if (count === undefined) return undefined;
        if (count === 0) break;
        filled += count;
      }
    } catch (error) {
      if (filled === 0 || reader.stopped) throw error;
      failure = { error };
    }
    if (filled === 0) return null;
    const result = chunk?.length === filled ? chunk : resized(filled);
    chunk = undefined;
    filled = 0;
    return result;
  };
}
