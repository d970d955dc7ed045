import { CatcherError, closedError, tooManyReadersError } from '../../errors.js';
import { BORROWED, HELD, LENT, type ViewLifetime } from '../../storage/rope.js';
import { GONE, LOADING, type Miss, StoreReader } from '../../storage/store-reader.js';
import { onAbort } from '../../threads/abort.js';
import { type Attempt, CallQueue, type Withdraw } from '../../threads/call-queue.js';
import type { Slot } from '../../threads/reader-table.js';
import { evictedError, fullError, releasedError } from '../state/errors.js';
import { CURSOR, EVICTED } from '../state/holds.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';
import { CachedView, MAX_CACHED_READ } from './cached-view.js';
import { type HoldRequest, ReaderHold } from './reader-hold.js';
import { RecordViews } from './records.js';
import type { Scope } from './scope.js';

/** A far target is asked for in steps of this, so that a cancelled call leaves little demand behind. */
const MAX_DEMAND_STEP = 1024 * 1024;

export interface ReaderSpec extends HoldRequest {
  readonly length?: number | undefined;
  readonly endAtFailure?: boolean | undefined;
}

/**
 * A position in the stream, and one attempt at each read from it: a read gives its result, or `undefined` after
 * arranging for the reader to be woken. Stored bytes are read without a lock, and the length index is looked
 * at only when the bytes known of run out.
 */
export class Reader {
  readonly stream: StreamState;
  readonly owner: OwnerLink;
  readonly calls: CallQueue;
  /** Where this reader ends, whatever follows in the stream. */
  readonly end: number;
  /** Where the last `readUntil` ended. */
  delimitedAt = -1;

  private offset: number;
  private knownEnd = 0;
  private readonly slot: Slot;
  private readonly store: StoreReader;
  private readonly records: RecordViews | undefined;
  /** A full buffer takes this reader's unread bytes, and does not wait for it. */
  private readonly mayLose: boolean;
  private borrowing = false;
  private cache: CachedView | undefined;
  private soughtTo = -1;
  /** The target of the last wait, if the call needs all the bytes up to there at once. */
  private wantedWholeTo = 0;
  private closedBy: ErrorOptions | undefined;
  private stopListener: (() => void) | undefined;

  private constructor(
    private readonly scope: Scope,
    private readonly hold: ReaderHold,
    private readonly spec: ReaderSpec,
  ) {
    const { stream } = scope;
    const { policy } = stream;
    this.stream = stream;
    this.owner = scope.owner;
    this.slot = hold.slot;
    this.offset = hold.start;
    this.end = hold.start + (spec.length ?? Infinity);
    this.mayLose = policy.drops || (spec.onLoss !== undefined && policy.tracksReaders && !policy.spills);
    this.calls = new CallQueue(stream.bells.readers, (snapshot, timeout) =>
      this.owner.sleep(snapshot, timeout, hold.hold, this.knownEnd),
    );
    this.store = new StoreReader(stream.store, () => this.calls.retry());
    this.records = policy.recordSize > 1 ? new RecordViews(this, policy.recordSize) : undefined;
    scope.releaseIfAbandoned(hold.hold, this);
  }

  /** Returns `undefined` if no slot is free. */
  static tryOpen(scope: Scope, spec: ReaderSpec): Reader | undefined {
    const hold = ReaderHold.open(scope, spec);
    return hold && new Reader(scope, hold, spec);
  }

  static open(scope: Scope, spec: ReaderSpec): Reader {
    const reader = Reader.tryOpen(scope, spec);
    if (!reader) throw tooManyReadersError('maxCursors', scope.stream.holds.maxCursors);
    return reader;
  }

  get position(): number {
    return this.offset;
  }

  /** The published length as last seen, or `end` if that is less. */
  get known(): number {
    return this.knownEnd;
  }

  /** It or its catcher has been closed. Eviction does not count. */
  get closed(): boolean {
    return this.closedBy !== undefined || (!this.slot.intact && this.slot.role !== EVICTED);
  }

  /** It is closed or evicted. */
  get stopped(): boolean {
    return !this.slot.intact;
  }

  /** A sync or try form is running, so files are read with blocking calls. */
  get blocking(): boolean {
    return this.store.blocking;
  }

  get available(): number {
    if (!this.slot.intact) return 0;
    this.owner.refresh();
    const from = Math.max(this.offset, this.stream.store.floor);
    return Math.max(0, Math.min(this.end, this.stream.index.length) - from);
  }

  /** A read now would find nothing, and more has been asked for already. */
  get caughtUp(): boolean {
    const { offset, stream } = this;
    if (offset < this.knownEnd || !stream.index.isOpenAt(offset) || stream.demand.wanted <= offset)
      return false;
    return offset < this.end && !this.borrowing && !this.mayLose && this.slot.intact;
  }

  /** Whether the few bytes that it could read now are about to be joined by more, and it will be woken then. */
  get expectsMore(): boolean {
    const { worthReading } = this.stream.bells;
    return worthReading > 0 && !this.mayLose && this.stream.index.length - this.offset < worthReading;
  }

  clone(): Reader {
    this.beginCall();
    const { offset, end } = this;
    return Reader.open(this.scope, { ...this.spec, start: offset, length: end - offset, alreadyHeld: true });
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

  /** The fast path of a small read: fills `into` with `count` bytes if they are at hand, and says whether it did. */
  readCached(into: Uint8Array, count: number): boolean {
    const { offset } = this;
    const end = offset + count;
    if (count > MAX_CACHED_READ || !this.calls.idle || !this.slot.intact) return false;
    if (this.borrowing) this.endBorrow();
    const cache = this.cache !== undefined && end <= this.cache.end ? this.cache : this.refillCache(end);
    if (!cache?.copy(offset, into, count)) return false;
    this.advance(count);
    return true;
  }

  read(into: Uint8Array): number | undefined {
    if (this.knownEnd - this.offset < into.length) this.look();
    for (;;) {
      if (!this.reach(this.offset + 1, false)) return undefined;
      if (this.knownEnd <= this.offset) return this.atEnd(0);
      const copied = this.copy(this.offset, into, 0, Math.min(into.length, this.knownEnd - this.offset));
      if (copied === LOADING) return undefined;
      if (copied === GONE) continue;
      this.advance(copied);
      return copied;
    }
  }

  /** With `borrow`, the view is good only until the next call or `endBorrow`, and its memory can be used again. */
  readChunk(max: number, borrow = false): Buffer | null | undefined {
    const { offset } = this;
    if (this.borrowing) this.endBorrow();
    if (this.knownEnd - offset < max) this.look();
    const { knownEnd } = this;
    const { rope, whole } = this.stream.store;
    // The fast path: the bytes are in the rope, cannot be freed, and need no copy.
    const inPlace = !whole && (borrow || !rope.overwrites) && !this.records;
    if (offset >= knownEnd || !inPlace || !this.slot.intact || !this.hold.pins(offset))
      return this.awaitChunk(max, borrow);
    const chunk = rope.view(offset, Math.min(max, knownEnd - offset), this.store, borrow ? BORROWED : LENT);
    this.borrowing = borrow;
    this.advance(chunk.length, rope.overwrites);
    return chunk;
  }

  /**
   * Begins a call. Says whether `known` has reached `target` or will never grow again, and otherwise asks for more.
   * @param whole The call needs all the bytes up to `target` at once, and frees none until it has them.
   */
  reach(target: number, whole: boolean): boolean {
    this.beginCall();
    const { offset } = this;
    if (target <= this.knownEnd || offset >= this.end || this.arrived(target)) return true;
    // A call that does not need its bytes all at once takes those that it knows of before it waits.
    const unread = whole ? offset : Math.max(offset, this.knownEnd);
    return this.askFor(target, whole, this.mayLose ? unread : Infinity);
  }

  /** Like `reach`, for a reader that is not going to read the bytes on the way. */
  waitFor(target: number, whole: boolean): boolean {
    return this.arrived(target) || this.askFor(target, whole, Infinity);
  }

  /** The `Withdraw` of a call that needs its bytes all at once. */
  stopWantingWhole(): true {
    if (this.wantedWholeTo > this.knownEnd) this.stream.demand.stopWantingWhole();
    this.wantedWholeTo = 0;
    return true;
  }

  /** For a reader that has come to the last byte: throws the stream's failure, if that is what stopped it. */
  atEnd<T>(result: T): T {
    if (this.knownEnd < this.end && this.offset < this.end) this.throwIfFailed();
    return result;
  }

  throwIfFailed(): void {
    const { failure } = this.stream.outcome;
    if (!failure) return;
    if (!this.spec.endAtFailure) throw failure;
    // Closing a catcher fails its stream too, and that is no end.
    this.assertOpen();
  }

  /** Copies up to `count` known bytes from `from`. `GONE` says that a lossy reader has been moved on. */
  copy(from: number, target: Uint8Array, to: number, count: number): number {
    let done = 0;
    while (done < count) {
      const copied = this.store.copy(from + done, target, to + done, count - done, this.knownEnd);
      if (copied <= 0) return done > 0 ? done : this.miss(copied);
      done += copied;
    }
    return done;
  }

  /** Up to `max` known bytes at `from`, without moving. */
  view(from: number, max: number, lifetime: ViewLifetime): Buffer | Miss {
    const view = this.store.view(from, Math.min(max, this.knownEnd - from), this.knownEnd, lifetime);
    if (typeof view === 'number') return this.miss(view);
    if (lifetime !== LENT) this.borrowing = true;
    return view;
  }

  /** @param holdStays The bytes are borrowed from memory that would be overwritten, so the hold stays on them. */
  advance(count: number, holdStays = false): void {
    const offset = this.offset + count;
    this.offset = offset;
    if (holdStays) this.hold.stayUnderView(this);
    else this.hold.moveTo(offset);
    if (offset === this.knownEnd && offset < this.end) this.stream.demand.reached(offset);
  }

  /** Lets go of the memory under a borrowed view. */
  endBorrow(): void {
    if (!this.borrowing) return;
    this.borrowing = false;
    this.store.endBorrow();
    this.hold.leaveView(this, this.offset);
  }

  /** Moves to `offset`, whether or not the bytes there are kept. */
  moveTo(offset: number): void {
    this.endBorrow();
    this.offset = offset;
    this.hold.moveTo(offset);
  }

  /** Moves to `offset` if the bytes from there on are kept, and says whether they are. It ends a `loosenHold`. */
  seekTo(offset: number): boolean {
    this.endBorrow();
    this.cache?.clear();
    this.soughtTo = offset;
    const kept = this.hold.tryMove(this.offset, offset);
    if (kept) this.offset = offset;
    this.restoreHold();
    return kept;
  }

  /** For a seek that waits: holds the bytes from `keepFrom` on, but lets a full buffer take those below `needFrom`. */
  loosenHold(keepFrom: number, needFrom: number): void {
    this.cache?.clear();
    this.hold.loosen(keepFrom, needFrom);
  }

  restoreHold(): void {
    this.hold.restore(this.offset);
  }

  /** Begins a call, and reports a loss if the bytes at the position are gone. */
  catchUp(): void {
    this.beginCall();
    if (this.offset < Math.min(this.stream.store.floor, this.end)) this.miss(GONE);
  }

  /** What every call does first: ends a borrow, and throws if the reader has stopped. */
  beginCall(): void {
    if (this.borrowing) this.endBorrow();
    if (!this.slot.intact) this.assertOpen();
  }

  /** Pending calls find it closed. */
  close(why: ErrorOptions = {}): void {
    if (this.closedBy) return;
    this.closedBy = why;
    this.endBorrow();
    this.scope.release(this.hold.hold);
    this.store.drop();
    this.calls.retry();
  }

  /** Pending calls reject with the signal's reason. The signal does not keep the reader from being collected. */
  closeOn(signal: AbortSignal): void {
    this.scope.whenReleased(this.hold.hold, closeOnAbort(new WeakRef(this), signal));
  }

  /** Calls `listener` once the reader has stopped, even if nothing is reading. */
  onStop(listener: () => void): void {
    const earlier = this.stopListener;
    // The scope refers to it only weakly, so the reader keeps it.
    this.stopListener = () => {
      earlier?.();
      listener();
    };
    this.scope.watch(this.hold.hold, this.stopListener);
  }

  private assertOpen(): void {
    if (this.slot.intact) return;
    if (!this.closedBy && this.slot.role === EVICTED) throw evictedError('cursor');
    if (this.stream.closed) this.stream.drop();
    throw closedError(this.closedBy || !this.scope.closed ? 'cursor' : 'catcher', this.closedBy);
  }

  private awaitChunk(max: number, borrow: boolean): Buffer | null | undefined {
    for (;;) {
      if (!this.reach(this.offset + 1, false)) return undefined;
      if (this.knownEnd <= this.offset) return this.atEnd(null);
      const held = borrow && this.stream.store.rope.overwrites && this.hold.pins(this.offset);
      const lifetime = held ? HELD : borrow ? BORROWED : LENT;
      const chunk = this.records ? this.records.next(max, lifetime) : this.view(this.offset, max, lifetime);
      if (chunk === LOADING) return undefined;
      if (chunk === GONE) continue;
      this.borrowing = borrow;
      this.advance(chunk.length, held);
      return chunk;
    }
  }

  /** A cached view from the position to at least `end`, if there can be one. */
  private refillCache(end: number): CachedView | undefined {
    const { offset, knownEnd } = this;
    // A cache pays only from the second read on, and a seek is often followed by just one.
    if (end > knownEnd || offset === this.soughtTo || !this.hold.pins(offset)) return undefined;
    if (!this.cache) {
      this.cache = new CachedView();
      this.scope.whenReleased(this.hold.hold, this.cache.clear.bind(this.cache));
    }
    this.cache.set(offset, this.store.view(offset, knownEnd - offset, knownEnd, HELD) as Buffer);
    return end <= this.cache.end ? this.cache : undefined;
  }

  /** @param mayLoseFrom Where the bytes start that a full buffer could take from the waiting call. */
  private askFor(target: number, whole: boolean, mayLoseFrom: number): boolean {
    const { demand, policy, holds } = this.stream;
    const step = Math.min(MAX_DEMAND_STEP, Math.ceil(policy.maxBytes / 4));
    demand.want(Math.min(target, this.end, this.knownEnd + step), whole);
    this.wantedWholeTo = whole ? target : 0;
    demand.noteLossyReader(mayLoseFrom);
    const filled = this.store.blocking && this.owner.fillNow(mayLoseFrom);
    // The filler may publish more just before it stalls, so the length is read again after this.
    const hopeless = this.spec.role !== CURSOR && holds.nobodyCanMakeRoom;
    if (!filled && !hopeless) return false;
    if (this.arrived(target)) return true;
    if (hopeless) throw fullError(policy, 'No cursor is open to make room. Open one, or raise maxBytes.');
    return false;
  }

  private look(): void {
    this.knownEnd = Math.min(this.stream.index.length, this.end);
  }

  private arrived(target: number): boolean {
    // The seal is read first: a length that is read after it is final.
    const { sealed } = this.stream.index;
    this.look();
    return sealed || this.knownEnd >= Math.min(target, this.end);
  }

  private miss(miss: number): Miss {
    if (miss === LOADING) return LOADING;
    this.assertOpen();
    const { oldest } = this.stream.holds;
    const { role, onLoss } = this.spec;
    if (role !== CURSOR) throw releasedError(this.offset, oldest);
    const lost = Math.min(oldest, this.end) - this.offset;
    this.moveTo(this.offset + lost);
    if (!onLoss) {
      const message = `The cursor was overtaken and lost ${lost} bytes. Pass onLoss to go on past a loss.`;
      throw new CatcherError('ERR_OVERRUN', message, { lost });
    }
    onLoss(lost);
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
