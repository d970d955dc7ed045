import type { Flusher } from '../../storage/files/flusher.js';
import { TRIM_STRIDE } from '../state/holds.js';
import type { StreamState } from '../state/stream-state.js';
import { GracePeriod } from './grace.js';

/** The part of the stream that is in memory. It stores and publishes bytes, and frees them to stay within `maxBytes`. */
export class Window {
  readonly grace: GracePeriod | undefined;
  /** The start of a record is stored before it can be published, and does not count against `maxBytes`. */
  readonly capacity: number;
  private trimAt = TRIM_STRIDE;
  /** Up to this offset there is room, and storing needs nothing else done. */
  private fastUntil = 0;
  /** The revision of the reader table when the filler last found no room. */
  private stalledRevision = -1;

  constructor(
    private readonly stream: StreamState,
    readonly flusher: Flusher | undefined,
    fromWriter: boolean,
  ) {
    const { maxBytes, recordSize, gracePeriod } = stream.policy;
    this.capacity = maxBytes + recordSize - 1;
    if (gracePeriod < Infinity)
      this.grace = new GracePeriod(stream.holds, gracePeriod, stream.bells, fromWriter);
    this.publish();
  }

  /** How many bytes fit as things are. */
  get room(): number {
    const { store } = this.stream;
    // A file can end inside a record. Counting from there would let more than `maxBytes` be published.
    return this.wholeRecords(store.memoryStart) + this.capacity - store.end;
  }

  /** How many bytes would fit if all below `offset` were freed. */
  roomKeeping(offset: number): number {
    if (offset === Infinity) return Infinity;
    return Math.max(this.room, this.wholeRecords(offset) + this.capacity - this.stream.store.end);
  }

  /** The offset below which bytes must leave memory for `count` more to fit. */
  markFor(count: number): number {
    const { store, policy } = this.stream;
    return Math.ceil((store.end + count - this.capacity) / policy.recordSize) * policy.recordSize;
  }

  /**
   * Makes room for `count` bytes, at most `maxBytes`, and returns for how many there is. With less than `least`,
   * the owner is woken when there may be more.
   *
   * @param demanded Somebody is waiting for the bytes. Only then may another reader lose bytes, or be evicted.
   * @param blocking Block on the disk instead of working in the background.
   */
  makeRoom(count: number, least: number, demanded: boolean, blocking: boolean): number {
    this.fastUntil = 0;
    if (this.room < count) {
      this.trim();
      if (this.room < count) this.freeBelow(this.markFor(count), demanded, blocking);
      if (this.room < least && this.stream.policy.waits) this.awaitReaders(count, least, demanded);
    }
    const { room } = this;
    if (room >= least) this.hadRoom();
    return Math.min(count, room);
  }

  stopWaiting(): void {
    if (this.stream.holds.awaited !== 0) this.stream.holds.awaited = 0;
    this.grace?.pause();
  }

  /** There is room for `bytes`. The caller wakes the readers. */
  put(bytes: Uint8Array, stable: boolean): void {
    const { store } = this.stream;
    store.append(bytes, stable);
    this.publish();
    if (store.end >= this.trimAt) this.trim();
    if (this.flusher) this.flushAhead(this.flusher);
  }

  /** Like `put`, if `bytes` fit as things are. It says whether they did. */
  tryPut(bytes: Uint8Array, stable: boolean): boolean {
    const { store, index } = this.stream;
    if (store.end + bytes.length > this.fastUntil) return this.checkAndPut(bytes, stable);
    store.append(bytes, stable);
    index.publish(store.end);
    return true;
  }

  /** Frees what every reader has passed, if the policy does that before the room is needed. */
  trim(): void {
    const { policy, store, index } = this.stream;
    this.trimAt = store.end + TRIM_STRIDE;
    if (policy.freesEarly && !store.finalized) this.freePassed(index.length, false);
  }

  private freeBelow(mark: number, demanded: boolean, blocking: boolean): void {
    const { policy, holds, store } = this.stream;
    if (policy.spills) {
      this.spill(mark, blocking);
    } else if (!policy.drops) {
      this.freePassed(mark, demanded);
    } else if (demanded) {
      holds.raiseOldest(mark);
      store.discard(mark);
    }
  }

  private freePassed(goal: number, demanded: boolean): void {
    const { policy, store, holds } = this.stream;
    if (!policy.tracksReaders) return;
    const { floor } = store;
    const mark = holds.reclaim(goal, demanded, floor);
    if (mark === floor) return;
    store.discard(mark);
    this.flusher?.free(mark);
  }

  /** A failed write is thrown only if the bytes that are already on disk leave no room either. */
  private spill(mark: number, blocking: boolean): void {
    const flusher = this.flusher as Flusher;
    let failure: unknown;
    try {
      if (blocking) flusher.flushSync(mark);
      else if (flusher.saved < mark) flusher.flush();
    } catch (full) {
      failure = full;
    }
    this.stream.store.evict(Math.min(mark, flusher.saved));
    failure ??= flusher.failure;
    if (failure && this.room === 0) throw failure;
  }

  private checkAndPut(bytes: Uint8Array, stable: boolean): boolean {
    const { store, policy } = this.stream;
    if (bytes.length > Math.min(this.room, policy.maxBytes)) return false;
    this.hadRoom();
    this.put(bytes, stable);
    if (policy.recordSize === 1 && !this.flusher)
      this.fastUntil = Math.min(store.end + this.room, this.trimAt - 1);
    return true;
  }

  private hadRoom(): void {
    this.stopWaiting();
    this.grace?.reset();
  }

  private publish(): void {
    this.stream.index.publish(this.wholeRecords(this.stream.store.end));
  }

  private wholeRecords(offset: number): number {
    const { recordSize } = this.stream.policy;
    return recordSize === 1 ? offset : offset - (offset % recordSize);
  }

  private awaitReaders(count: number, least: number, demanded: boolean): void {
    const { holds, bells } = this.stream;
    const awaited = this.markFor(least);
    const { revision } = holds.table;
    const changed = awaited !== holds.awaited || revision !== this.stalledRevision;
    this.stalledRevision = revision;
    holds.awaited = awaited;
    // A reader that passed `awaited` just before it was set has not rung the bell, so look once more.
    this.freePassed(this.markFor(count), demanded);
    if (this.room >= least) return;
    if (demanded && this.grace?.enforce(awaited)) {
      this.freePassed(this.markFor(count), true);
      bells.wakeReaders();
    }
    // Some calls give up on a full buffer, and have to be told: `finalize` when the stream first outgrows it,
    // and `load` and `closeWhenIdle` when no reader is left. They are told once, or a blocked reader of this
    // thread would spin.
    if (!changed || (holds.oldest > 0 && holds.hasReaders)) return;
    bells.wakeReaders();
    bells.vacancy.ring();
  }

  /** Once a stream is spilling, the next batch is written while the source fills the room of the last. */
  private flushAhead(flusher: Flusher): void {
    if (flusher.destination.durable) return;
    const { store } = this.stream;
    const evictable = flusher.saved - store.memoryStart;
    if (store.memoryStart === store.floor || evictable + this.room >= flusher.batchBytes) return;
    try {
      flusher.flush();
    } catch {
      // The disk limit matters only if the room turns out to be needed, and `spill` meets it then.
    }
  }
}
