import { callback, checkOptions, integerOrInfinity, milliseconds, misuse } from '../checks.js';
import { toFailure } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { type AsyncOptions, signalOf } from '../threads/call-queue.js';
import { type HookOptions, Hooks } from './hooks.js';
import { type Subscriber, TopicSubscriber } from './subscriber.js';
import { Topic } from './topic.js';

/** Options of `new Fanout`. */
export interface FanoutOptions<T> extends HookOptions<T> {
  /**
   * How many items a subscriber may be behind for as long as it likes. It does not limit `size`. Default: 512.
   */
  capacity?: number | undefined;
  /** Milliseconds that a subscriber may stay further behind before `ERR_EVICTED`. Default: 30,000. */
  gracePeriod?: number | undefined;
  /** The clock for `gracePeriod`, in milliseconds. Default: `performance.now`. */
  now?: (() => number) | undefined;
}

const CHECKS = {
  capacity: integerOrInfinity(1),
  gracePeriod: milliseconds,
  now: callback<() => number>(),
  onPublish: callback<(item: unknown) => void>(),
  onSizeChange: callback<(size: number) => void>(),
  onConsumed: callback<(item: unknown) => void>(),
};

/**
 * Gives JavaScript values to many subscribers in one thread. Each item is held once, until its last
 * subscriber has it. `null` and `undefined` are not items.
 *
 * @example
 * const fanout = new Fanout<string>();
 * const subscriber = fanout.subscribe();
 * fanout.publish('hello');
 * fanout.end();
 * for await (const item of subscriber) console.log(item);
 */
export class Fanout<T> implements Disposable {
  readonly #topic: Topic<T>;

  static {
    inspectAs(Fanout, 'Fanout', (fanout) => ({
      size: fanout.size,
      subscriberCount: fanout.subscriberCount,
      state: fanout.#topic.state,
    }));
  }

  /** A fanout with no subscribers yet. */
  constructor(options?: FanoutOptions<T>) {
    const { capacity = 512, gracePeriod = 30_000, now, ...hooks } = checkOptions(options, CHECKS);
    this.#topic = new Topic(capacity, gracePeriod, now, new Hooks<T>(hooks));
  }

  /** How many items are held for subscribers. It can pass `capacity` during a grace period. */
  get size(): number {
    return this.#topic.size;
  }

  /** How many subscribers are open. */
  get subscriberCount(): number {
    return this.#topic.subscriberCount;
  }

  /**
   * Adds an item for the subscribers that are open now, and never waits. With none, the item is let go at once.
   */
  publish(item: T): void {
    if (!isItem(item)) throw notAnItem('item', item);
    this.#topic.publish([item]);
  }

  /** Publishes all of `items`, or none if one is not valid. */
  publishMany(items: Iterable<T>): void {
    if (typeof items !== 'object' || typeof items?.[Symbol.iterator] !== 'function') {
      throw new TypeError(misuse('items', 'an array or another iterable object', items));
    }
    const all: T[] = Array.isArray(items) ? items : [...items];
    const bad = all.findIndex((item) => !isItem(item));
    if (bad >= 0) throw notAnItem(`items[${bad}]`, all[bad]);
    this.#topic.publish(all);
  }

  /**
   * Publishes now, and resolves once every subscriber has read the item, closed or been evicted. Aborting ends
   * the wait, but does not take back an item that was published.
   */
  async publishAndWait(item: T, options?: AsyncOptions): Promise<void> {
    const signal = signalOf(options);
    if (!isItem(item)) throw notAnItem('item', item);
    signal?.throwIfAborted();
    await this.#topic.publishAndWait(item, signal);
  }

  /**
   * Opens a subscriber to the items published from now on.
   *
   * @example
   * for await (const event of fanout.subscribe()) console.log(event);
   */
  subscribe(): Subscriber<T> {
    return new TopicSubscriber(this.#topic);
  }

  /** Subscribers get their unread items, and then the end. */
  end(): void {
    this.#topic.finish(null);
  }

  /** Subscribers get their unread items, and then `reason` as an error. */
  abort(reason?: unknown): void {
    this.#topic.finish(toFailure(reason));
  }

  /** Lets go of every item now. Subscribers and waiting calls get `ERR_CLOSED`. */
  close(): void {
    this.#topic.close();
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}

function isItem(value: unknown): boolean {
  return value !== null && value !== undefined;
}

function notAnItem(name: string, value: unknown): TypeError {
  return new TypeError(misuse(name, 'a value other than null or undefined', value));
}
