import { CatcherError, closedError, tooManyReadersError } from '../../errors.js';
import {
  BORROWED,
  GONE,
  HELD,
  LENT,
  LOADING,
  type Loan,
  type Miss,
  StoreReader,
} from '../../storage/store-reader.js';
import { onAbort } from '../../threads/abort.js';
import { type Attempt, CallQueue, type Withdraw } from '../../threads/call-queue.js';
import type { Slot } from '../../threads/reader-table.js';
import { evictedError, fullError, releasedError } from '../state/errors.js';
import { CURSOR, EVICTED, type Hold } from '../state/holds.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';
import type { Attachment } from './attachment.js';
import { Span } from './span.js';

/** A far target is asked for in steps of this, so that a cancelled call leaves little demand behind. */
const MAX_DEMAND_STEP = 1024 * 1024;

/** Larger reads get so few out of a span that making it costs more than it saves. */
export const MAX_TAKE: number = 16 * 1024;

export interface ReaderSpec {
  readonly role: number;
  readonly start: number | 'oldest' | 'now';
  readonly length?: number | undefined;
  readonly onLoss?: ((bytes: number) => void) | undefined;
  readonly endAtFailure?: boolean | undefined;
  /** Another hold of this thread already keeps the bytes at `start`, or has already lost them. */
  readonly vouched?: boolean;
}

interface PartRecord {
  readonly start: number;
  readonly bytes: Buffer;
  filled: number;
}

/**
 * A position in the stream, and the try form of every read from it: each method gives its result, or
 * `undefined` after arranging for the reader to be woken. Stored bytes are read without a lock, and the length
 * index is looked at only when the bytes known of run out.
 */
export class Reader {
  readonly stream: StreamState;
  readonly owner: OwnerLink;
  readonly calls: CallQueue;
  position: number;
  /** Where this reader ends, whatever follows in the stream. */
  readonly end: number;
  /** The published length as last seen, or `end` if that is less. */
  known = 0;
  /** Where the last `readUntil` ended. */
  delimitedAt = -1;

  private readonly store: StoreReader;
  private readonly onLoss: ((bytes: number) => void) | undefined;
  private readonly endAtFailure: boolean;
  private readonly role: number;
  private readonly tracked: boolean;
  hold!: Hold;
  private slot!: Slot;
  /** A record that lies across two chunks, while it is being put together. */
  private record: PartRecord | undefined;
  /** The target of the last wait, if that was for gathering. */
  private gatheringTo = 0;
  /** The hold is still at the start of a borrowed view. */
  private borrowing = false;
  /** Known bytes from the position on, for `take`. */
  private span: Span | undefined;
  private soughtTo = -1;
  /** What `firm` has found. Only a seek can undo it. */
  private wasFirm = false;
  private closedBy: ErrorOptions | undefined;
  /** Only here to be kept from the collector. */
  stopListener: (() => void) | undefined;

  private constructor(
    readonly attachment: Attachment,
    spec: ReaderSpec,
  ) {
    this.stream = attachment.stream;
    this.owner = attachment.owner;
    this.role = spec.role;
    this.tracked = this.stream.holds.tracks;
    this.onLoss = spec.onLoss;
    this.endAtFailure = spec.endAtFailure ?? false;
    this.calls = new CallQueue(this.stream.bells.readers, (ticket, timeout) =>
      this.owner.sleep(ticket, timeout, this.hold, this.known),
    );
    this.store = new StoreReader(this.stream.store, () => this.calls.retry());
    this.position = this.admit(spec);
    this.end = this.position + (spec.length ?? Infinity);
  }

  /** Returns `undefined` if no slot is free. */
  static tryOpen(attachment: Attachment, spec: ReaderSpec): Reader | undefined {
    const reader = new Reader(attachment, spec);
    return reader.hold ? reader : undefined;
  }

  static open(attachment: Attachment, spec: ReaderSpec): Reader {
    const reader = Reader.tryOpen(attachment, spec);
    if (!reader) throw tooManyReadersError('maxCursors', attachment.stream.holds.maxCursors);
    return reader;
  }

  /** Which bytes a full buffer may take from it when no seek is waiting. */
  get optionalBelow(): number {
    return this.onLoss ? Infinity : 0;
  }

  /** It or its catcher has been closed. Eviction does not count. */
  get closed(): boolean {
    const { slot } = this.hold;
    return this.closedBy !== undefined || (!slot.intact && slot.role !== EVICTED);
  }

  get stopped(): boolean {
    return !this.slot.intact;
  }

  get available(): number {
    if (!this.slot.intact) return 0;
    this.owner.refresh();
    const from = Math.max(this.position, this.stream.store.floor);
    return Math.max(0, Math.min(this.end, this.stream.index.length) - from);
  }

  clone(): Reader {
    this.assertOpen();
    const { position, end, onLoss, endAtFailure } = this;
    return Reader.open(this.attachment, {
      role: CURSOR,
      start: position,
      length: end - position,
      onLoss,
      endAtFailure,
      vouched: true,
    });
  }

  /** The try form of a call. Like the sync form, it does at once what it would leave to the event loop. */
  runOnce<T>(attempt: Attempt<T>): T | undefined {
    if (!this.calls.idle) return undefined;
    this.store.blocking = true;
    try {
      return attempt();
    } finally {
      this.store.blocking = false;
    }
  }

  runSync<T>(attempt: Attempt<T>, timeout: number, withdraw?: Withdraw): T {
    this.calls.assertIdle();
    this.store.blocking = true;
    try {
      return this.calls.runSync(attempt, timeout, withdraw);
    } finally {
      this.store.blocking = false;
    }
  }

  /** The short way of a read: fills `into` with `count` bytes if they are at hand, and says whether it did. */
  take(into: Uint8Array, count: number): boolean {
    const { position } = this;
    const end = position + count;
    if (count > MAX_TAKE || !this.calls.idle || !this.slot.intact) return false;
    if (this.borrowing) this.giveBack();
    const span = this.span !== undefined && end <= this.span.end ? this.span : this.nextSpan(end);
    if (!span?.copy(position, into, count)) return false;
    this.advance(count);
    return true;
  }

  read(into: Uint8Array): number | undefined {
    if (this.known - this.position < into.length) this.look();
    for (;;) {
      if (!this.reach(this.position + 1, false)) return undefined;
      if (this.known <= this.position) return this.atEnd(0);
      const copied = this.copy(this.position, into, 0, Math.min(into.length, this.known - this.position));
      if (copied === LOADING) return undefined;
      if (copied === GONE) continue;
      this.advance(copied);
      return copied;
    }
  }

  /** With `borrow`, the view is good only until the next call. */
  readChunk(max: number, borrow = false): Buffer | null | undefined {
    const { position, stream } = this;
    if (this.borrowing) this.giveBack();
    if (this.known - position < max) this.look();
    const { known } = this;
    const { rope, whole } = stream.store;
    // The short way: the bytes are in the rope, cannot go, and need no copy.
    const inPlace = !whole && (borrow || !rope.recycles) && stream.policy.recordSize === 1;
    if (position >= known || !inPlace || !this.slot.intact || !this.firm) return this.awaitChunk(max, borrow);
    const chunk = rope.view(position, Math.min(max, known - position), this.store);
    this.advance(chunk.length, rope.recycles);
    return chunk;
  }

  /** A read now would find nothing, and more has been asked for already. */
  get caughtUp(): boolean {
    const { position, stream } = this;
    if (position < this.known || !stream.index.isOpenAt(position) || stream.demand.wanted <= position)
      return false;
    return position < this.end && !this.borrowing && this.slot.intact;
  }

  /** Whether the few bytes that it could read now are about to be joined by more, and it will be woken then. */
  get expectsMore(): boolean {
    const { burstBytes } = this.stream.bells;
    return burstBytes > 0 && this.stream.index.length - this.position < burstBytes;
  }

  /** Passes all the remaining bytes to `sink`, and gives `true` at the end. */
  drain(sink: (chunk: Buffer) => void): true | undefined {
    const complete = this.reach(this.end, false);
    // What arrives meanwhile is left for the next attempt, so that a fast source cannot outrun a cancellation.
    for (const horizon = this.known; complete || this.position < horizon; ) {
      const chunk = this.readChunk(Infinity);
      if (chunk === undefined) break;
      if (chunk === null) return true;
      sink(chunk);
    }
    return undefined;
  }

  /**
   * Says whether `known` has reached `target` or will never grow again, and otherwise asks for more.
   * @param gathering The reader frees nothing until it has all of it.
   */
  reach(target: number, gathering: boolean): boolean {
    this.assertOpen();
    return target <= this.known || this.position >= this.end || this.waitFor(target, gathering);
  }

  /** Like `reach`, also for a reader that has nothing left to read: it may still seek. */
  waitFor(target: number, gathering: boolean): boolean {
    this.giveBack();
    if (this.arrived(target)) return true;
    const { demand, policy, holds } = this.stream;
    const step = Math.min(MAX_DEMAND_STEP, Math.ceil(policy.maxBytes / 4));
    demand.want(Math.min(target, this.end, this.known + step), gathering);
    this.gatheringTo = gathering ? target : 0;
    const fills = this.store.blocking && this.owner.local;
    if (fills) this.owner.fillNow();
    // A full buffer is stuck only at its present length, so that has to be read after, and found too short.
    const stuck = this.role !== CURSOR && holds.stuck;
    if (!fills && !stuck) return false;
    if (this.arrived(target)) return true;
    if (stuck) throw fullError(policy, 'No cursor is open to make room. Open one, or raise maxBytes.');
    return false;
  }

  /** The `Withdraw` of a call that gathers. */
  stopGathering(): true {
    if (this.gatheringTo > this.known) this.stream.demand.stopGathering();
    this.gatheringTo = 0;
    return true;
  }

  /** For a reader that has come to the last byte: throws the stream's failure, if that is what stopped it. */
  atEnd<T>(result: T): T {
    if (this.known < this.end && this.position < this.end) this.throwIfFailed();
    return result;
  }

  throwIfFailed(): void {
    const { failure } = this.stream.outcome;
    if (!failure) return;
    if (!this.endAtFailure) throw failure;
    // Closing a catcher fails its stream too, and that is no end.
    this.assertOpen();
  }

  /** Copies up to `count` known bytes from `from`. `GONE` says that a lossy reader has been moved on. */
  copy(from: number, target: Uint8Array, to: number, count: number): number {
    let done = 0;
    while (done < count) {
      const copied = this.store.copy(from + done, target, to + done, count - done, this.known);
      if (copied <= 0) return done > 0 ? done : this.miss(copied);
      done += copied;
    }
    return done;
  }

  /** Up to `max` known bytes at `from`. */
  view(from: number, max: number, loan: Loan): Buffer | Miss {
    const view = this.store.view(from, Math.min(max, this.known - from), this.known, loan);
    return typeof view === 'number' ? this.miss(view) : view;
  }

  /** @param borrowed The bytes are out on loan, so the hold stays before them until the next call. */
  advance(count: number, borrowed = false): void {
    const position = this.position + count;
    this.position = position;
    if (borrowed) this.keepHold();
    else if (this.tracked) this.hold.moveTo(position);
    if (position === this.known && position < this.end) this.stream.demand.reached(position);
  }

  moveTo(position: number): void {
    this.giveBack();
    this.position = position;
    if (this.tracked) this.hold.moveTo(position);
  }

  /** Moves the hold to `offset`, which may be behind it, and says whether the bytes from there on are kept. */
  holdFrom(offset: number): boolean {
    this.giveBack();
    this.span?.clear();
    this.soughtTo = offset;
    if (offset < this.position && offset < this.stream.oldest()) return false;
    this.hold.moveTo(offset);
    return offset >= (offset < this.position ? this.stream.holds.oldest : this.stream.store.floor);
  }

  /** For a seek that waits: holds the bytes from `keepFrom` on, and lets a full buffer take those below `firmFrom`. */
  loosen(keepFrom: number, firmFrom: number): void {
    this.wasFirm = false;
    this.span?.clear();
    this.hold.makeOptionalBelow(Math.max(firmFrom, this.optionalBelow));
    this.hold.moveTo(keepFrom);
  }

  /** Reports a loss, if the bytes at the position are gone. */
  catchUp(): void {
    this.assertOpen();
    if (this.position < Math.min(this.stream.store.floor, this.end)) this.miss(GONE);
  }

  /** Every call starts with this, so it also ends the loan of a borrowed view. */
  assertOpen(): void {
    this.giveBack();
    if (this.slot.intact) return;
    if (!this.closedBy && this.slot.role === EVICTED) throw evictedError('cursor');
    if (this.stream.closed) this.stream.drop();
    throw closedError(this.closedBy || !this.attachment.closed ? 'cursor' : 'catcher', this.closedBy);
  }

  /** Pending calls find it closed. */
  close(why: ErrorOptions = {}): void {
    if (this.closedBy) return;
    this.closedBy = why;
    this.giveBack();
    this.attachment.give(this.hold);
    this.store.drop();
    this.calls.retry();
  }

  /** Pending calls reject with the signal's reason. The signal does not keep the reader from being collected. */
  closeOn(signal: AbortSignal): void {
    this.attachment.whenGiven(this.hold, closeOnAbort(new WeakRef(this), signal));
  }

  onStop(listener: () => void): void {
    const earlier = this.stopListener;
    this.stopListener = () => {
      earlier?.();
      listener();
    };
    this.attachment.watch(this.hold, this.stopListener);
  }

  /** Takes a hold, if there is one, and returns where the reader starts. */
  private admit({ role, start, vouched }: ReaderSpec): number {
    const { stream, attachment } = this;
    if (start === 'now') this.owner.refresh();
    const oldest = attachment.admitsFrom(stream.oldest());
    let position = start === 'oldest' ? oldest : start === 'now' ? stream.index.length : start;
    const hold = attachment.take(this, role, position, this.optionalBelow);
    if (!hold) return position;
    this.hold = hold;
    this.slot = hold.slot;
    // Another thread may have been freeing all this while. See `Holds` for why one more look settles it.
    const admitted = attachment.admitsFrom(stream.holds.oldest);
    // A reader that has been evicted or closed already learns of that from its first call.
    if (position < admitted && !vouched && hold.slot.intact) {
      if (typeof start === 'number') {
        stream.holds.close(hold.slot, false);
        attachment.give(hold);
        throw releasedError(start, admitted);
      }
      position = admitted;
      hold.moveTo(position);
    }
    if (role === CURSOR) attachment.releaseHandle();
    return position;
  }

  private awaitChunk(max: number, borrow: boolean): Buffer | null | undefined {
    for (;;) {
      if (!this.reach(this.position + 1, false)) return undefined;
      if (this.known <= this.position) return this.atEnd(null);
      const loan = borrow && this.stream.store.rope.recycles ? (this.firm ? HELD : BORROWED) : LENT;
      const chunk =
        this.stream.policy.recordSize === 1
          ? this.view(this.position, max, loan)
          : this.viewRecords(max, loan);
      if (chunk === LOADING) return undefined;
      if (chunk === GONE) continue;
      this.advance(chunk.length, loan === HELD);
      return chunk;
    }
  }

  /** Its hold keeps the bytes from its position on in memory, whatever the filler needs. */
  private get firm(): boolean {
    return this.wasFirm || this.checkFirm();
  }

  private checkFirm(): boolean {
    const { policy, holds } = this.stream;
    // After a cancelled seek the hold comes back to bytes that may be on their way out. As when a cursor
    // opens, one look at `oldest` settles that.
    this.wasFirm = policy.honoursHolds && !this.onLoss && this.position >= holds.oldest;
    return this.wasFirm;
  }

  /** A span from the position to at least `end`, if there is one. */
  private nextSpan(end: number): Span | undefined {
    const { position, known } = this;
    // A span pays only from the second read on, and a seek is often followed by just one.
    if (end > known || position === this.soughtTo || !this.firm) return undefined;
    if (!this.span) {
      this.span = new Span();
      this.attachment.whenGiven(this.hold, this.span.clear.bind(this.span));
    }
    this.span.set(position, this.store.view(position, known - position, known, HELD) as Buffer);
    return end <= this.span.end ? this.span : undefined;
  }

  private keepHold(): void {
    this.borrowing = true;
    this.attachment.borrowers ??= new Set();
    this.attachment.borrowers.add(this);
  }

  /** Lets go of the bytes under a borrowed view. */
  private giveBack(): void {
    if (!this.borrowing) return;
    this.borrowing = false;
    this.attachment.borrowers?.delete(this);
    // A slot that has been freed may be another reader's by now.
    if (this.slot.intact) this.hold.moveTo(this.position);
  }

  private look(): void {
    this.known = Math.min(this.stream.index.length, this.end);
  }

  private arrived(target: number): boolean {
    const { sealed } = this.stream.index;
    this.look();
    return sealed || this.known >= Math.min(target, this.end);
  }

  private viewRecords(max: number, loan: Loan): Buffer | Miss {
    const { position, known } = this;
    const { recordSize } = this.stream.policy;
    const toBoundary = Math.min(recordSize - (position % recordSize), known - position);
    if (this.record?.start === position) return this.joinRecord(this.record);
    const view = this.view(position, Math.max(max, toBoundary), loan);
    if (typeof view === 'number') return view;
    const end = position + view.length;
    if (view.length >= toBoundary)
      return end === known ? view : view.subarray(0, view.length - (end % recordSize));
    this.record = { start: position, bytes: Buffer.allocUnsafe(toBoundary), filled: 0 };
    return this.joinRecord(this.record);
  }

  private joinRecord(record: PartRecord): Buffer | Miss {
    const { start, bytes } = record;
    while (record.filled < bytes.length) {
      const copied = this.copy(start + record.filled, bytes, record.filled, bytes.length - record.filled);
      if (copied === LOADING || copied === GONE) return copied;
      record.filled += copied;
    }
    this.record = undefined;
    return bytes;
  }

  private miss(miss: number): Miss {
    if (miss === LOADING) return LOADING;
    this.assertOpen();
    const { oldest } = this.stream.holds;
    if (this.role !== CURSOR) throw releasedError(this.position, oldest);
    const lost = Math.min(oldest, this.end) - this.position;
    this.moveTo(this.position + lost);
    if (!this.onLoss) {
      const message = `The cursor was overtaken and lost ${lost} bytes. Pass onLoss to go on past a loss.`;
      throw new CatcherError('ERR_OVERRUN', message, { lost });
    }
    this.onLoss(lost);
    return GONE;
  }
}

function closeOnAbort(weak: WeakRef<Reader>, signal: AbortSignal): () => void {
  return onAbort(signal, () => {
    const reader = weak.deref();
    reader?.calls.rejectAll(signal.reason);
    reader?.close({ cause: signal.reason });
  });
}
