import { toFailure } from '../errors.js';
import { detachedError } from '../storage/lendable.js';
import { now } from '../threads/clock.js';
import type { Feed } from './feed.js';
import type { TimeSlice } from './time-slice.js';

/** Where a pump puts a feed's bytes. `blocking` says that a sync call is running the pump. */
export interface PumpSink {
  /** Whether to pull another chunk. */
  wantsMore(blocking: boolean): boolean;

  /**
   * Takes as much of `chunk` as it can now, and gives the count. The rest is offered again: after 0, only when
   * the pump is next run. What it throws cancels the feed.
   *
   * @param stable The bytes never change, so they can be kept without a copy.
   */
  put(chunk: Uint8Array, stable: boolean, blocking: boolean): number;
}

/** Takes the place of a feed that is over, as that may hold the whole source: an array of chunks, say. */
const SPENT: Feed = { stable: false, pull: () => null, cancel() {} };

/** An empty chunk may have taken a transform any time, so it counts as enough work for a look at the clock. */
const EMPTY_CHUNK_WORK = 4 * 1024 * 1024;

/**
 * The one loop that pulls a feed. Even if the feed never has to wait, it lets the event loop turn every few
 * milliseconds, so that timers fire and signals abort. `slice` then asks for the next run.
 */
export class Pump {
  /** Set by whoever opens the feed, before the first run. */
  feed: Feed = SPENT;
  /** Set once the feed has ended, failed or been cancelled. The first of those stands. */
  finished: { readonly failure: Error | undefined } | undefined;
  /** The lock. The source or transform is running, and may call back into whatever runs the pump. */
  locked = false;
  /** Pulled, and not taken by the sink yet. */
  pending: Uint8Array | undefined;
  private pendingLength = 0;

  constructor(
    private readonly sink: PumpSink,
    private readonly slice: TimeSlice,
  ) {}

  /**
   * Pulls until the feed or the sink has to wait. It says whether it stopped only because `maxMs` had passed.
   *
   * @param blocking A sync call is waiting, so the event loop cannot be given a turn.
   */
  run(blocking = false, maxMs = Infinity): boolean {
    if (this.locked) return false;
    this.locked = true;
    let outOfTime = false;
    try {
      outOfTime = this.loop(blocking, maxMs === Infinity ? Infinity : now() + maxMs);
    } catch (error) {
      this.cancel(toFailure(error));
    }
    this.locked = false;
    if (this.finished) this.letFeedGo(this.finished.failure);
    return outOfTime;
  }

  /** A source that cancels its own pump is cancelled once its pull has returned. */
  cancel(failure: Error | undefined): void {
    this.pending = undefined;
    this.finished ??= { failure };
    if (!this.locked) this.letFeedGo(this.finished.failure);
  }

  private loop(blocking: boolean, deadline: number): boolean {
    for (let chunks = 0; !this.finished; ) {
      if (this.pending) {
        if (!this.offer(this.pending, blocking)) break;
        if (deadline < Infinity && chunks++ % 4 === 0 && now() > deadline) return true;
      } else if (!this.sink.wantsMore(blocking) || !this.pull()) {
        break;
      }
    }
    return false;
  }

  /** Says whether the feed gave a chunk. */
  private pull(): boolean {
    let failure: Error | undefined;
    try {
      const chunk = this.feed.pull();
      if (chunk === undefined) return false;
      if (chunk !== null) {
        this.setPending(chunk);
        return true;
      }
    } catch (error) {
      failure = toFailure(error);
    }
    this.feed = SPENT;
    this.finished ??= { failure };
    return false;
  }

  /** Says whether to go on. */
  private offer(chunk: Uint8Array, blocking: boolean): boolean {
    if (!blocking && this.slice.resting) return false;
    const { length } = chunk;
    if (length !== this.pendingLength) throw detachedError();
    const count = length === 0 ? 0 : this.sink.put(chunk, this.feed.stable, blocking);
    if (count === 0 && length > 0) return false;
    this.setPending(count < length ? chunk.subarray(count) : undefined);
    if (!blocking) this.slice.spend(count || EMPTY_CHUNK_WORK);
    return true;
  }

  private setPending(chunk: Uint8Array | undefined): void {
    this.pending = chunk;
    this.pendingLength = chunk ? chunk.length : 0;
  }

  private letFeedGo(failure: Error | undefined): void {
    const { feed } = this;
    this.pending = undefined;
    this.slice.cancel();
    if (feed === SPENT) return;
    this.feed = SPENT;
    this.locked = true;
    feed.cancel(toFailure(failure));
    this.locked = false;
  }
}
