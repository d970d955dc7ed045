import { CatcherError, closedError } from '../errors.js';
import { onAbort } from '../threads/abort.js';
import { Bell } from '../threads/bell.js';
import { GraceTimer } from './grace-timer.js';
import type { Hooks } from './hooks.js';
import { Log } from './log.js';

/** Where one subscriber stands. It does not refer to the subscriber, which can therefore be collected. */
export interface Place {
  position: number;
  /** When it fell into the backlog, once it has moved on from the item that carries that stamp. */
  behindSince: number | undefined;
  /** Why it no longer reads. */
  stopped: 'closed' | CatcherError | undefined;
}

/** What a fanout and its subscribers share: the items, who still needs them, and how the stream ended. */
export class Topic<T> {
  readonly bell: Bell = Bell.local();
  /** `null` after a clean end. */
  private outcome: Error | null | undefined;
  private closed = false;
  private readonly log = new Log<T>();
  private readonly places = new Set<Place>();
  /** What settles each `publishAndWait`, by the position of its item. */
  private readonly receipts = new Map<number, (error?: Error) => void>();
  private readonly grace: GraceTimer;

  constructor(
    private readonly capacity: number,
    gracePeriod: number,
    clock: (() => number) | undefined,
    private readonly hooks: Hooks<T>,
  ) {
    this.grace = new GraceTimer(gracePeriod, clock, () => this.evictOverdue());
  }

  get size(): number {
    return this.log.tail - this.log.head;
  }

  get subscriberCount(): number {
    return this.places.size;
  }

  get state(): 'open' | 'ended' | 'failed' | 'closed' {
    if (this.closed) return 'closed';
    if (this.outcome === undefined) return 'open';
    return this.outcome ? 'failed' : 'ended';
  }

  /** Items before this position are in the backlog. */
  private get backlogEnd(): number {
    return this.log.tail - this.capacity;
  }

  publish(items: readonly T[]): void {
    this.assertWritable();
    // The clock is the user's and may throw, so it is read before anything changes.
    const time = this.size + items.length > this.capacity ? this.grace.now() : undefined;
    const firstUnstamped = Math.max(this.log.head, this.backlogEnd);
    for (const item of items) {
      this.log.append(item);
      this.hooks.published(item);
    }
    if (time !== undefined) {
      this.log.stamp(firstUnstamped, this.backlogEnd, time);
      this.grace.start(time, time);
      if (this.grace.isDue(time)) this.evict(time);
    }
    this.bell.ring();
    this.settle();
  }

  publishAndWait(item: T, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      this.assertWritable();
      const position = this.log.tail;
      const finish = (settle: () => void): void => {
        stopListening?.();
        this.receipts.delete(position);
        this.grace.keepAlive(this.receipts.size > 0);
        settle();
      };
      const stopListening = signal && onAbort(signal, () => finish(() => reject(signal.reason)));
      this.receipts.set(position, (error) => finish(error ? () => reject(error) : resolve));
      this.grace.keepAlive(true);
      try {
        this.publish([item]);
      } catch (error) {
        finish(() => reject(error));
      }
    });
  }

  finish(outcome: Error | null): void {
    if (this.outcome !== undefined) return;
    this.outcome = outcome;
    this.bell.ring();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    const error = closedError('fanout');
    for (const receipt of this.receipts.values()) receipt(error);
    for (const place of this.places) this.remove(place, error);
    this.bell.ring();
    this.settle();
  }

  join(): Place {
    if (this.closed) throw closedError('fanout');
    const place: Place = { position: this.log.tail, behindSince: undefined, stopped: undefined };
    this.places.add(place);
    this.log.enter(place.position);
    return place;
  }

  leave(place: Place): void {
    if (place.stopped) return;
    this.remove(place, 'closed');
    this.settle();
  }

  /** How many items `place` can take now: `undefined` for none yet, and `null` at the end. */
  available(place: Place): number | null | undefined {
    if (this.grace.running) this.evictOverdue();
    if (place.stopped) throw place.stopped === 'closed' ? closedError('subscriber') : place.stopped;
    const count = this.log.tail - place.position;
    if (count > 0) return count;
    if (this.outcome) throw this.outcome;
    return this.outcome;
  }

  /** Unlike `available`, it evicts nobody and runs no hook. */
  describe({ position, stopped }: Place): { unread: number; state: 'open' | 'closed' | 'evicted' } {
    if (!stopped) return { unread: this.log.tail - position, state: 'open' };
    return {
      unread: 0,
      state: stopped !== 'closed' && stopped.code === 'ERR_EVICTED' ? 'evicted' : 'closed',
    };
  }

  take(place: Place): T {
    const item = this.log.at(place.position);
    this.advance(place, 1);
    return item;
  }

  takeMany(place: Place, count: number): T[] {
    const items = this.log.slice(place.position, place.position + count);
    this.advance(place, count);
    return items;
  }

  private assertWritable(): void {
    if (this.closed) throw closedError('fanout');
    if (this.outcome === undefined) return;
    const message = `Cannot publish after ${this.outcome ? 'abort' : 'end'}(). Create a new Fanout for more items.`;
    throw new CatcherError('ERR_CLOSED', message, this.outcome ? { cause: this.outcome } : {});
  }

  private advance(place: Place, count: number): void {
    const next = place.position + count;
    place.behindSince = next < this.backlogEnd ? this.behindSince(place) : undefined;
    this.log.leave(place.position);
    this.log.enter(next);
    place.position = next;
    if (this.log.canShift) this.settle();
  }

  private behindSince(place: Place): number {
    return place.behindSince ?? this.log.stampAt(place.position);
  }

  private remove(place: Place, why: 'closed' | CatcherError): void {
    place.stopped = why;
    this.places.delete(place);
    this.log.leave(place.position);
  }

  private evictOverdue(): void {
    const time = this.grace.now();
    if (!this.grace.isDue(time)) return;
    this.evict(time);
    this.settle();
  }

  private evict(time: number): void {
    let earliest = Infinity;
    for (const place of this.places) {
      if (place.position >= this.backlogEnd) continue;
      const since = this.behindSince(place);
      if (time < since + this.grace.period) earliest = Math.min(earliest, since);
      else this.remove(place, this.evictedError(this.log.tail - place.position));
    }
    this.grace.stop();
    this.grace.start(earliest, time);
  }

  private evictedError(lost: number): CatcherError {
    return new CatcherError(
      'ERR_EVICTED',
      `The subscriber stayed more than ${this.capacity} items behind for ${this.grace.period} ms, and was ` +
        `evicted with ${lost} unread. Read faster, or raise capacity or gracePeriod.`,
      { lost },
    );
  }

  /** Lets go of what no one needs, and then runs the hooks. Every change ends here. */
  private settle(): void {
    while (this.log.canShift) {
      if (this.receipts.size > 0) this.receipts.get(this.log.head)?.();
      this.hooks.consumed(this.log.shift());
    }
    if (this.grace.running && this.size <= this.capacity) this.grace.stop();
    this.hooks.flush(this.size);
  }
}
