import type { Flusher } from '../storage/files/flusher.js';
import type { Core } from './core.js';
import { Grace } from './grace.js';
import { CURSOR, PLACE, TIDY_STRIDE } from './holds.js';

/** Stores and publishes bytes within `maxBytes`, making room as `retain` and `whenFull` say. */
export class Intake {
  readonly grace: Grace | undefined;
  /** The start of a record is stored before it can be published, and does not count against `maxBytes`. */
  private readonly capacity: number;
  private tidyAt = TIDY_STRIDE;
  /** The revision of the reader table when the filler last found no room. */
  private stalledRevision = -1;

  constructor(
    private readonly core: Core,
    readonly flusher: Flusher | undefined,
  ) {
    const { maxBytes, recordSize, gracePeriod } = core.policy;
    this.capacity = maxBytes + recordSize - 1;
    if (gracePeriod < Infinity) this.grace = new Grace(core.holds, gracePeriod, () => core.chores.ring());
  }

  /** How many bytes fit as things are. */
  get room(): number {
    const { store, policy } = this.core;
    const { memoryStart } = store;
    // A file can end inside a record. Counting from there would let more than `maxBytes` be published.
    const start = policy.recordSize === 1 ? memoryStart : memoryStart - (memoryStart % policy.recordSize);
    return start + this.capacity - store.end;
  }

  /** Where memory must start for `count` more bytes to fit. */
  markFor(count: number): number {
    const { store, policy } = this.core;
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
    if (this.room < count) {
      this.tidy();
      if (this.room < count) this.free(count, urgent, now);
      if (this.room < least && this.core.policy.whenFull === 'wait') this.awaitReaders(count, least, urgent);
    }
    const { room } = this;
    if (room >= least) {
      this.stopWaiting();
      this.grace?.reset();
    }
    return Math.min(count, room);
  }

  stopWaiting(): void {
    if (this.core.holds.awaited !== 0) this.core.holds.awaited = 0;
    this.grace?.pause();
  }

  /** There is room for `bytes`. The caller wakes the readers. */
  put(bytes: Uint8Array, stable: boolean): void {
    const { core } = this;
    core.store.append(bytes, stable);
    this.publish();
    if (core.store.end >= this.tidyAt) this.tidy();
    if (this.flusher) this.flushAhead(this.flusher);
  }

  publish(): void {
    const { store, index, policy } = this.core;
    index.publish(policy.recordSize === 1 ? store.end : store.end - (store.end % policy.recordSize));
  }

  /** With `retain: 'unread'`, frees what every reader has passed. */
  tidy(): void {
    const { policy, store, index } = this.core;
    this.tidyAt = store.end + TIDY_STRIDE;
    if (policy.retain === 'unread' && !store.finalized) this.reclaim(index.length, false);
  }

  private free(count: number, urgent: boolean, now: boolean): void {
    const { policy, store, holds } = this.core;
    const mark = this.markFor(count);
    if (this.flusher) {
      this.spill(this.flusher, mark, now);
    } else if (policy.whenFull === 'drop-oldest') {
      if (!urgent) return;
      holds.raiseOldest(mark);
      store.discard(mark);
    } else if (holds.tracks) {
      this.reclaim(mark, urgent);
    }
  }

  private reclaim(goal: number, force: boolean): void {
    const { store, holds } = this.core;
    const { floor } = store;
    const mark = holds.reclaim(goal, force, floor);
    if (mark === floor) return;
    store.discard(mark);
    this.flusher?.free(mark);
  }

  private awaitReaders(count: number, least: number, urgent: boolean): void {
    const { holds } = this.core;
    const awaited = this.markFor(least);
    const { revision } = holds.table;
    const isNews = awaited !== holds.awaited || revision !== this.stalledRevision;
    this.stalledRevision = revision;
    holds.awaited = awaited;
    // A reader that passed the mark just before it was set has not rung, so look once more.
    this.reclaim(this.markFor(count), urgent);
    if (this.room >= least) return;
    if (urgent && this.grace?.enforce(awaited)) {
      this.reclaim(this.markFor(count), true);
      this.core.wakeReaders();
    }
    // A blocked reader of this thread steps the filler each time that it is woken, and would spin.
    if (!isNews) return;
    // `finalize` gives up when the stream first outgrows the buffer, and `load` when no reader is left.
    if (holds.oldest === 0 || !(holds.has(CURSOR) || holds.has(PLACE))) this.core.wakeReaders();
  }

  /** A failure to write is thrown only once no saved byte is left to evict. */
  private spill(flusher: Flusher, mark: number, now: boolean): void {
    let failure: unknown;
    try {
      if (now) flusher.flushSync(mark);
      else if (flusher.saved < mark) flusher.flush();
    } catch (full) {
      failure = full;
    }
    this.core.store.evict(Math.min(mark, flusher.saved));
    failure ??= flusher.failure;
    if (failure && this.room === 0) throw failure;
  }

  /** Once a stream is spilling, the next batch is written while the source fills the room of the last. */
  private flushAhead(flusher: Flusher): void {
    if (flusher.destination.durable) return;
    const { store } = this.core;
    const evictable = flusher.saved - store.memoryStart;
    if (store.memoryStart === store.floor || evictable + this.room >= flusher.batchBytes) return;
    try {
      flusher.flush();
    } catch {
      // The disk limit matters only if the room turns out to be needed, and `spill` meets it then.
    }
  }
}
