import { CatcherError } from '../../errors.js';
import { GONE, LOADING, StoreReader } from '../../storage/store-reader.js';
import { NO_BYTES } from '../../text/charsets/charset.js';
import type { ResumePoint } from '../../text/detect.js';
import type { Resumable, TextInput } from '../../text/input.js';
import { setImmediate } from '../../threads/clock.js';
import type { Reader } from './reader.js';

/** A cursor's reader, as the text calls see it. */
export class ReaderInput implements TextInput {
  resumePoint: ResumePoint | undefined;

  /** @param start Where the cursor was opened, or for a clone, where its original was. */
  constructor(
    private readonly reader: Reader,
    private readonly start: number,
  ) {}

  get position(): number {
    return this.reader.position;
  }

  get moved(): boolean {
    return this.reader.position !== this.start;
  }

  get delimited(): boolean {
    return this.reader.position === this.reader.delimitedAt;
  }

  get end(): number {
    return this.reader.end;
  }

  get failed(): boolean {
    return this.reader.stream.outcome.failure !== undefined;
  }

  oldest(): number {
    return this.reader.stream.oldest();
  }

  floor(): number {
    return this.reader.stream.store.floor;
  }

  stored(): number {
    const { reader } = this;
    reader.beginCall();
    reader.owner.refresh();
    return Math.min(reader.stream.index.length, reader.end);
  }

  demandAll(): number {
    const { reader } = this;
    return reader.reach(reader.end, false) ? Infinity : reader.known;
  }

  borrowChunk(maxBytes: number): Buffer | null | undefined {
    return this.reader.readChunk(maxBytes, true);
  }

  endBorrow(): void {
    this.reader.endBorrow();
  }

  *peekAhead(offset: number, maxBytes: number): Resumable<Buffer | null> {
    const { reader } = this;
    const { policy } = reader.stream;
    // Naming all that is stored as the target brings the reader's `known` up to date.
    const target = (): number => Math.max(offset + 1, Math.min(this.stored(), offset + maxBytes));
    while (!reader.reach(target(), offset > reader.position)) {
      if (this.roomAfter(offset) < policy.recordSize) throw windowTooSmallError(policy.maxBytes);
      yield;
    }
    if (reader.known <= offset) return reader.atEnd(null);
    const bytes = Buffer.allocUnsafe(Math.min(maxBytes, reader.known - offset));
    for (let filled = 0; filled < bytes.length; ) {
      reader.beginCall();
      const copied = reader.copy(offset + filled, bytes, filled, bytes.length - filled);
      if (copied === GONE) return NO_BYTES;
      if (copied === LOADING) yield;
      else filled += copied;
    }
    return bytes;
  }

  canLeaveUnread(offset: number): boolean {
    const { maxBytes, recordSize } = this.reader.stream.policy;
    return this.roomAfter(offset) >= Math.max(recordSize, maxBytes / 2);
  }

  advanceTo(offset: number): void {
    this.reader.beginCall();
    this.reader.advance(offset - this.reader.position);
  }

  *nextTurn(): Resumable<void> {
    let turned = false;
    setImmediate(() => {
      turned = true;
      this.reader.calls.retry();
    });
    while (!turned) yield;
  }

  // No hold keeps these bytes, but a store reader notices if they are freed, even during the copy.
  *peekAt(offset: number, length: number): Resumable<Buffer | null> {
    const { reader } = this;
    while (!this.waitFor(offset + length)) yield;
    const store = new StoreReader(reader.stream.store, () => reader.calls.retry());
    store.blocking = reader.blocking;
    const end = Math.max(offset, Math.min(offset + length, reader.stream.index.length));
    const bytes = Buffer.allocUnsafe(end - offset);
    for (let at = offset; at < end; ) {
      reader.beginCall();
      const copied = store.copy(at, bytes, at - offset, end - at, end);
      if (copied === GONE) return null;
      if (copied === LOADING) yield;
      else at += copied;
    }
    return bytes;
  }

  moveTo(offset: number): boolean {
    const { reader } = this;
    reader.beginCall();
    // A cursor at its end needs no bytes, so it can go there even if those are gone.
    if (offset < reader.end) return reader.seekTo(offset);
    reader.moveTo(offset);
    return true;
  }

  /** How many more bytes a window can take while those from the position to `offset` stay in it. */
  private roomAfter(offset: number): number {
    const { position, stream } = this.reader;
    const { spills, maxBytes, recordSize } = stream.policy;
    return spills ? Infinity : maxBytes - (offset - position) - (position % recordSize);
  }

  /** Like the reader's own `waitFor`, but also past its end. */
  private waitFor(target: number): boolean {
    const { reader } = this;
    const { index, demand } = reader.stream;
    reader.beginCall();
    const arrived = (): boolean => index.sealed || index.length >= target;
    if (arrived()) return true;
    if (reader.waitFor(target, false)) demand.want(target, false);
    return arrived();
  }
}

function windowTooSmallError(limit: number): CatcherError {
  const message = `A character cannot be held whole: the limit is ${limit} bytes. Raise maxBytes of the catcher.`;
  return new CatcherError('ERR_TOO_LONG', message, { limit });
}
