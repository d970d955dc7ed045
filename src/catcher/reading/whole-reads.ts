// Reads whose result is one buffer of the caller's own, however the bytes arrive.

import { constants } from 'node:buffer';
import { totalmem } from 'node:os';
import { copyBytes } from '../../copy.js';
import { CatcherError } from '../../errors.js';
import { detachedError } from '../../storage/lendable.js';
import { BORROWED } from '../../storage/rope.js';
import { GONE, LOADING } from '../../storage/store-reader.js';
import type { Attempt } from '../../threads/call-queue.js';
import type { Reader } from './reader.js';

const FIRST_PROBE = 256;
const MAX_PROBE = 1024 * 1024;
const SURELY_ALLOCATABLE = 2 ** 30;
const EMPTY: Buffer<ArrayBuffer> = Buffer.alloc(0);

/** The next `length` bytes, or fewer at the end. */
export function peeking(reader: Reader, length: number): Attempt<Buffer<ArrayBuffer>> {
  let start = -1;
  let result = EMPTY;
  let filled = 0;
  return () => {
    for (;;) {
      const { position } = reader;
      reader.beginCall();
      const limit = mostHeldAtOnce(reader);
      if (Math.min(length, reader.end - position) > limit && !reader.stream.index.sealed) {
        throw tooLongError(
          `${length} bytes cannot be held at once`,
          limit,
          'Raise maxBytes, or read in pieces.',
        );
      }
      if (!reader.reach(position + length, true)) return undefined;
      const count = Math.max(0, Math.min(length, reader.known - position));
      if (count < length) reader.atEnd(undefined);
      if (start !== position) {
        start = position;
        result = allocate(count);
        filled = 0;
      }
      if (filled === count) return result;
      const copied = reader.copy(start + filled, result, filled, count - filled);
      if (copied === LOADING) return undefined;
      if (copied !== GONE) filled += copied;
    }
  };
}

export function readingExactly(reader: Reader, length: number): Attempt<Buffer<ArrayBuffer>> {
  const peek = peeking(reader, length);
  return () => {
    const bytes = peek();
    if (!bytes) return undefined;
    if (bytes.length < length)
      throw unexpectedEndError(`after ${bytes.length} of the ${length} bytes asked for`);
    reader.advance(length);
    return bytes;
  };
}

/** Up to and including `delimiter`. However the bytes arrive, each is searched once. */
export function readingUntil(
  reader: Reader,
  delimiter: Buffer,
  maxBytes: number,
): Attempt<Buffer<ArrayBuffer>> {
  let start = -1;
  let searched = 0;
  /** The last bytes searched, which a delimiter may have started in. */
  let tail: Buffer = EMPTY;
  let read: Attempt<Buffer<ArrayBuffer>> | undefined;

  const search = (view: Buffer): number => {
    const overlap = delimiter.length - 1;
    if (overlap === 0) return view.indexOf(delimiter[0]) + 1;
    const seam = Buffer.concat([tail, view.subarray(0, overlap)]);
    const across = seam.indexOf(delimiter);
    if (across >= 0) return across + delimiter.length - tail.length;
    tail = view.length < overlap ? seam.subarray(-overlap) : Buffer.from(view.subarray(-overlap));
    const within = view.indexOf(delimiter);
    return within < 0 ? 0 : within + delimiter.length;
  };

  return () => {
    for (;;) {
      reader.catchUp();
      if (start !== reader.position) {
        start = reader.position;
        searched = 0;
        tail = tail.subarray(0, 0);
        read = undefined;
      }
      if (read) {
        const bytes = read();
        if (!bytes) return undefined;
        if (reader.position !== start) continue;
        reader.advance(bytes.length);
        reader.delimitedAt = reader.position;
        return bytes;
      }
      const limit = Math.min(maxBytes, mostHeldAtOnce(reader));
      if (searched >= limit) {
        const remedy = `Raise maxBytes of ${limit < maxBytes ? 'the catcher' : 'this call'}.`;
        throw tooLongError('No delimiter was found', limit, remedy);
      }
      if (!reader.reach(start + searched + 1, true)) return undefined;
      if (reader.known <= start + searched) {
        reader.atEnd(undefined);
        throw unexpectedEndError(`after ${searched} bytes without the delimiter`);
      }
      // A view may be a copy, so a short search must not ask for a long one.
      const probe = Math.min(limit - searched, Math.max(FIRST_PROBE, searched), MAX_PROBE);
      const view = reader.view(start + searched, probe, BORROWED);
      if (view === LOADING) return undefined;
      if (view === GONE) continue;
      const taken = search(view);
      if (taken > 0) read = peeking(reader, searched + taken);
      else searched += view.length;
    }
  };
}

/** All the remaining bytes, in a buffer of the caller's own. */
export function collecting(reader: Reader): Attempt<Buffer<ArrayBuffer>> {
  const chunks: Buffer[] = [];
  let length = 0;
  const drain = (): boolean => {
    const complete = reader.reach(reader.end, false);
    // What arrives meanwhile is left for the next attempt, so that a fast source cannot outrun a cancellation.
    for (const { known } = reader; complete || reader.position < known; ) {
      const chunk = reader.readChunk(Infinity);
      if (!chunk) return chunk === null;
      length += chunk.length;
      assertAllocatable(length);
      chunks.push(chunk);
    }
    return false;
  };
  return () => {
    // What is known to be too much is refused before any of it is read.
    assertAllocatable(length + reader.available);
    if (!drain()) return undefined;
    const result = allocate(length);
    let at = 0;
    for (const chunk of chunks) {
      copyBytes(result, at, chunk, 0, chunk.length, true);
      at += chunk.length;
    }
    if (at < length) throw detachedError();
    return result;
  };
}

export function assertAllocatable(length: number): void {
  if (length <= SURELY_ALLOCATABLE) return;
  const limit = Math.min(constants.MAX_LENGTH, totalmem());
  if (length > limit) throw tooLongError('The bytes do not fit in one Buffer', limit, 'Read them in pieces.');
}

function allocate(length: number): Buffer<ArrayBuffer> {
  assertAllocatable(length);
  return Buffer.allocUnsafe(length);
}

/** How many bytes from the reader's position on can ever be held at once. */
function mostHeldAtOnce({ stream, position }: Reader): number {
  const { spills, maxBytes, recordSize } = stream.policy;
  return spills ? Infinity : maxBytes - (position % recordSize);
}

function tooLongError(what: string, limit: number, remedy: string): Error {
  return new CatcherError('ERR_TOO_LONG', `${what}: the limit is ${limit} bytes. ${remedy}`, { limit });
}

function unexpectedEndError(when: string): Error {
  return new CatcherError('ERR_UNEXPECTED_END', `The stream ended ${when}. Those bytes can still be read.`);
}
