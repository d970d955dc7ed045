import type { Flusher } from '../../storage/files/flusher.js';
import { TIDY_STRIDE } from '../state/holds.js';
import { type RoomMaker, WHEN_FULL } from '../state/policy.js';
import type { StreamState } from '../state/stream-state.js';
import { Grace } from './grace.js';

type Parts = Pick<StreamState, 'policy' | 'store' | 'index' | 'holds' | 'bells'>;

/** The part of the stream that is in memory. It stores and publishes bytes, and keeps them within `maxBytes`. */
export class Window implements RoomMaker {
  readonly grace: Grace | undefined;
  /** The start of a record is stored before it can be published, and does not count against `maxBytes`. */
  readonly capacity: number;
  private tidyAt = TIDY_STRIDE;
  /** Up to this offset there is room, and storing needs nothing else done. */
  private clearUntil = 0;
  /** The revision of the reader table when the filler last found no room. */
  private stalledRevision = -1;

  constructor(
    private readonly parts: Parts,
    readonly flusher: Flusher | undefined,
    pushed: boolean,
  ) {
    const { maxBytes, recordSize, gracePeriod } = parts.policy;
    this.capacity = maxBytes + recordSize - 1;
    if (gracePeriod < Infinity) this.grace = new Grace(parts.holds, gracePeriod, parts.bells, pushed);
    this.publish();
  }

  /** How many bytes fit as things are. */
  get room(): number {
    const { store } = this.parts;
    // A file can end inside a record. Counting from there would let more than `maxBytes` be published.
    return this.wholeRecords(store.memoryStart) + this.capacity - store.end;
  }

  /** Where memory must start for `count` more bytes to fit. */
  markFor(count: number): number {
    const { store, policy } = this.parts;
    return Math.ceil((store.end + count - this.capacity) / policy.recordSize) * policy.recordSize;
  }

  /**
   * Makes room for `count` bytes, at most `maxBytes`, and returns for how many there is. With less than `least`,
   * the owner is woken when there may be more.
   *
   * @param urgent Someone is waiting for the bytes, which is worth another reader's loss or eviction.
   * @param now Block on the disk instead of working in the background.
   */
  makeRoom(count: number, least: number, urgent: boolean, now: boolean): number {
    this.clearUntil = 0;
    if (this.room < count) {
      const { whenFull, waits } = this.parts.policy;
      this.tidy();
      if (this.room < count) WHEN_FULL[whenFull].makeRoom(this, this.markFor(count), urgent, now);
      if (this.room < least && waits) this.awaitReaders(count, least, urgent);
    }
    const { room } = this;
    if (room >= least) this.hadRoom();
    return Math.min(count, room);
  }

  stopWaiting(): void {
    if (this.parts.holds.awaited !== 0) this.parts.holds.awaited = 0;
    this.grace?.pause();
  }

  /** There is room for `bytes`. The caller wakes the readers. */
  put(bytes: Uint8Array, stable: boolean): void {
    const { store } = this.parts;
    store.append(bytes, stable);
    this.publish();
    if (store.end >= this.tidyAt) this.tidy();
    if (this.flusher) this.flushAhead(this.flusher);
  }

  /** Like `put`, if `bytes` fit as things are. It says whether they did. */
  tryPut(bytes: Uint8Array, stable: boolean): boolean {
    const { store, index } = this.parts;
    if (store.end + bytes.length > this.clearUntil) return this.tryPutAndLookAhead(bytes, stable);
    store.append(bytes, stable);
    index.publish(store.end);
    return true;
  }

  /** Frees what every reader has passed, if the policy does that before the room is needed. */
  tidy(): void {
    const { policy, store, index } = this.parts;
    this.tidyAt = store.end + TIDY_STRIDE;
    if (policy.freesEarly && !store.finalized) this.freePassed(index.length, false);
  }

  freePassed(goal: number, urgent: boolean): void {
    const { policy, store, holds } = this.parts;
    if (!policy.tracksReaders) return;
    const { floor } = store;
    const mark = holds.reclaim(goal, urgent, floor);
    if (mark === floor) return;
    store.discard(mark);
    this.flusher?.free(mark);
  }

  drop(mark: number): void {
    this.parts.holds.raiseOldest(mark);
    this.parts.store.discard(mark);
  }

  /** A failure to write is thrown only once no saved byte is left to evict. */
  spill(mark: number, now: boolean): void {
    const flusher = this.flusher as Flusher;
    let failure: unknown;
    try {
      if (now) flusher.flushSync(mark);
      else if (flusher.saved < mark) flusher.flush();
    } catch (full) {
      failure = full;
    }
    this.parts.store.evict(Math.min(mark, flusher.saved));
    failure ??= flusher.failure;
    if (failure && this.room === 0) throw failure;
  }

  private tryPutAndLookAhead(bytes: Uint8Array, stable: boolean): boolean {
    const { store, policy } = this.parts;
    if (bytes.length > Math.min(this.room, policy.maxBytes)) return false;
    this.hadRoom();
    this.put(bytes, stable);
    if (policy.recordSize === 1 && !this.flusher)
      this.clearUntil = Math.min(store.end + this.room, this.tidyAt - 1);
    return true;
  }

  private hadRoom(): void {
    this.stopWaiting();
    this.grace?.reset();
  }

  private publish(): void {
    this.parts.index.publish(this.wholeRecords(this.parts.store.end));
  }

  private wholeRecords(offset: number): number {
    const { recordSize } = this.parts.policy;
    return recordSize === 1 ? offset : offset - (offset % recordSize);
  }

  private awaitReaders(count: number, least: number, urgent: boolean): void {
    const { holds, bells } = this.parts;
    const awaited = this.markFor(least);
    const { revision } = holds.table;
    const isNews = awaited !== holds.awaited || revision !== this.stalledRevision;
    this.stalledRevision = revision;
    holds.awaited = awaited;
    // A reader that passed the mark just before it was set has not rung, so look once more.
    this.freePassed(this.markFor(count), urgent);
    if (this.room >= least) return;
    if (urgent && this.grace?.enforce(awaited)) {
      this.freePassed(this.markFor(count), true);
      bells.wakeReaders();
    }
    // Some calls give up on a full buffer, and have to be told: `finalize` when the stream first outgrows it,
    // and `load` and `closeWhenIdle` when no reader is left. They are told once, or a blocked reader of this
    // thread would spin.
    if (!isNews || (holds.oldest > 0 && holds.hasReaders)) return;
    bells.wakeReaders();
    bells.vacancy.ring();
  }

  /** Once a stream is spilling, the next batch is written while the source fills the room of the last. */
  private flushAhead(flusher: Flusher): void {
    if (flusher.destination.durable) return;
    const { store } = this.parts;
    const evictable = flusher.saved - store.memoryStart;
    if (store.memoryStart === store.floor || evictable + this.room >= flusher.batchBytes) return;
    try {
      flusher.flush();
    } catch {
      // The disk limit matters only if the room turns out to be needed, and `spill` meets it then.
    }
  }
}
