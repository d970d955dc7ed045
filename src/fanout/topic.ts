import { CatcherError, closedError } from '../errors.js';
import { onAbort } from '../threads/abort.js';
import { Bell } from '../threads/bell.js';
import { GraceTimer } from './grace-timer.js';
import type { Hooks } from './hooks.js';
import { ItemLog } from './log.js';

/** Where one subscriber stands. It does not refer to the subscriber, which can therefore be collected. */
export interface SubscriberState {
  position: number;
  /** When it fell more than `capacity` behind. Until it next reads, the log has that time with its next item. */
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
  private readonly log = new ItemLog<T>();
  private readonly subscriptions = new Set<SubscriberState>();
  /** What settles each `publishAndWait`, by the position of its item. */
  private readonly waitingPublishers = new Map<number, (error?: Error) => void>();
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
    return this.subscriptions.size;
  }

  get state(): 'open' | 'ended' | 'failed' | 'closed' {
    if (this.closed) return 'closed';
    if (this.outcome === undefined) return 'open';
    return this.outcome ? 'failed' : 'ended';
  }

  /** Items before this position are in the backlog: a subscriber that still needs one is in its grace period. */
  private get backlogEnd(): number {
    return this.log.tail - this.capacity;
  }

  publish(items: readonly T[]): void {
    this.assertWritable();
    // The clock is the user's and may throw, so it is read before anything changes.
    const time = this.size + items.length > this.capacity ? this.grace.now() : undefined;
    const firstNewInBacklog = Math.max(this.log.head, this.backlogEnd);
    for (const item of items) {
      this.log.append(item);
      this.hooks.published(item);
    }
    if (time !== undefined) {
      this.log.enterBacklog(firstNewInBacklog, this.backlogEnd, time);
      this.grace.start(time, time);
      if (this.grace.isDue(time)) this.evict(time);
    }
    this.bell.ring();
    this.releaseConsumed();
  }

  publishAndWait(item: T, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      this.assertWritable();
      const position = this.log.tail;
      const finish = (settle: () => void): void => {
        stopListening?.();
        this.waitingPublishers.delete(position);
        this.grace.keepAlive(this.waitingPublishers.size > 0);
        settle();
      };
      const stopListening = signal && onAbort(signal, () => finish(() => reject(signal.reason)));
      this.waitingPublishers.set(position, (error) => finish(error ? () => reject(error) : resolve));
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
    for (const settlePublisher of this.waitingPublishers.values()) settlePublisher(error);
    for (const subscription of this.subscriptions) this.remove(subscription, error);
    this.bell.ring();
    this.releaseConsumed();
  }

  join(): SubscriberState {
    if (this.closed) throw closedError('fanout');
    const subscription: SubscriberState = {
      position: this.log.tail,
      behindSince: undefined,
      stopped: undefined,
    };
    this.subscriptions.add(subscription);
    this.log.enter(subscription.position);
    return subscription;
  }

  leave(subscription: SubscriberState): void {
    if (subscription.stopped) return;
    this.remove(subscription, 'closed');
    this.releaseConsumed();
  }

  /** How many items `subscription` can take now: `undefined` for none yet, and `null` at the end. */
  available(subscription: SubscriberState): number | null | undefined {
    if (this.grace.running) this.evictOverdue();
    if (subscription.stopped)
      throw subscription.stopped === 'closed' ? closedError('subscriber') : subscription.stopped;
    const count = this.log.tail - subscription.position;
    if (count > 0) return count;
    if (this.outcome) throw this.outcome;
    return this.outcome;
  }

  /** Unlike `available`, it evicts nobody and runs no hook. */
  describe({ position, stopped }: SubscriberState): { unread: number; state: 'open' | 'closed' | 'evicted' } {
    if (!stopped) return { unread: this.log.tail - position, state: 'open' };
    return {
      unread: 0,
      state: stopped !== 'closed' && stopped.code === 'ERR_EVICTED' ? 'evicted' : 'closed',
    };
  }

  take(subscription: SubscriberState): T {
    const item = this.log.at(subscription.position);
    this.advance(subscription, 1);
    return item;
  }

  takeMany(subscription: SubscriberState, count: number): T[] {
    const items = this.log.slice(subscription.position, subscription.position + count);
    this.advance(subscription, count);
    return items;
  }

  private assertWritable(): void {
    if (this.closed) throw closedError('fanout');
    if (this.outcome === undefined) return;
    const message = `Cannot publish after ${this.outcome ? 'abort' : 'end'}(). Create a new Fanout for more items.`;
    throw new CatcherError('ERR_CLOSED', message, this.outcome ? { cause: this.outcome } : {});
  }

  private advance(subscription: SubscriberState, count: number): void {
    const next = subscription.position + count;
    subscription.behindSince = next < this.backlogEnd ? this.behindSince(subscription) : undefined;
    this.log.leave(subscription.position);
    this.log.enter(next);
    subscription.position = next;
    if (this.log.canShift) this.releaseConsumed();
  }

  private behindSince(subscription: SubscriberState): number {
    return subscription.behindSince ?? this.log.backlogTimeAt(subscription.position);
  }

  private remove(subscription: SubscriberState, why: 'closed' | CatcherError): void {
    subscription.stopped = why;
    this.subscriptions.delete(subscription);
    this.log.leave(subscription.position);
  }

  private evictOverdue(): void {
    const time = this.grace.now();
    if (!this.grace.isDue(time)) return;
    this.evict(time);
    this.releaseConsumed();
  }

  private evict(time: number): void {
    let earliest = Infinity;
    for (const subscription of this.subscriptions) {
      if (subscription.position >= this.backlogEnd) continue;
      const since = this.behindSince(subscription);
      if (time < since + this.grace.period) earliest = Math.min(earliest, since);
      else this.remove(subscription, this.evictedError(this.log.tail - subscription.position));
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

  /** Lets go of the items that no subscriber needs, and then runs the hooks. Call it last in every change. */
  private releaseConsumed(): void {
    while (this.log.canShift) {
      if (this.waitingPublishers.size > 0) this.waitingPublishers.get(this.log.head)?.();
      this.hooks.consumed(this.log.shift());
    }
    if (this.grace.running && this.size <= this.capacity) this.grace.stop();
    this.hooks.flush(this.size);
  }
}
