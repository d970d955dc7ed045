import { integerOrInfinity } from '../checks.js';
import { inspectAs } from '../inspect.js';
import { type AsyncOptions, CallQueue, promised, signalOf } from '../threads/call-queue.js';
import { onAbandoned } from '../threads/lifetime.js';
import { ReadIterator } from '../threads/read-iterator.js';
import type { SubscriberState, Topic } from './topic.js';

/**
 * Reads, in order, every item published after `subscribe()`. The end is `null`, and a `try` read with nothing
 * to give returns `undefined`. After `abort(reason)` the items come first, and then the reason is thrown.
 * Leaving a `for await` loop closes the subscriber.
 *
 * @example
 * for await (const event of fanout.subscribe()) console.log(event);
 */
export interface Subscriber<T> extends AsyncIterable<T>, Disposable {
  /** The next item, waiting for one if need be, or `null` at the end. An item that is a promise is awaited. */
  read(options?: AsyncOptions): Promise<T | null>;
  /** Like `read`, but gives `undefined` instead of waiting. */
  tryRead(): T | null | undefined;
  /** Waits for one item, and gives up to `max` in a new array. */
  readMany(max: number, options?: AsyncOptions): Promise<T[] | null>;
  /** Like `readMany`, but gives `undefined` instead of waiting. */
  tryReadMany(max: number): T[] | null | undefined;
  /** Waits without taking anything: `true` once there is an item to read, `false` at the end. */
  ready(options?: AsyncOptions): Promise<boolean>;
  /** Gives up the unread items, and rejects waiting calls with `ERR_CLOSED`. */
  close(): void;
}

const batchSize = integerOrInfinity(1);

export class TopicSubscriber<T> implements Subscriber<T> {
  readonly #topic: Topic<T>;
  readonly #subscription: SubscriberState;
  readonly #calls: CallQueue;
  readonly #cancelCleanup: () => void;

  static {
    inspectAs(TopicSubscriber, 'Subscriber', (subscriber) =>
      subscriber.#topic.describe(subscriber.#subscription),
    );
  }

  constructor(topic: Topic<T>) {
    this.#topic = topic;
    this.#subscription = topic.join();
    this.#calls = new CallQueue(topic.bell);
    this.#cancelCleanup = onAbandoned(this, leaveLater(new WeakRef(topic), new WeakRef(this.#subscription)));
  }

  read(options?: AsyncOptions): Promise<T | null> {
    return this.#run(this.#takeOne, options);
  }

  tryRead(): T | null | undefined {
    return this.#mayTry() ? this.#takeOne() : undefined;
  }

  readMany(max: number, options?: AsyncOptions): Promise<T[] | null> {
    return promised(() => {
      batchSize(max, 'max');
      return this.#run(() => this.#takeMany(max), options);
    });
  }

  tryReadMany(max: number): T[] | null | undefined {
    batchSize(max, 'max');
    return this.#mayTry() ? this.#takeMany(max) : undefined;
  }

  ready(options?: AsyncOptions): Promise<boolean> {
    return this.#run(() => {
      const count = this.#topic.available(this.#subscription);
      return count === undefined ? undefined : count !== null;
    }, options);
  }

  close(): void {
    this.#cancelCleanup();
    this.#topic.leave(this.#subscription);
    this.#calls.retry();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new ReadIterator(this.#calls, this, this.#takeOne);
  }

  #run<Result>(attempt: () => Result | undefined, options: AsyncOptions | undefined): Promise<Result> {
    return promised(() => this.#calls.start(attempt, signalOf(options)));
  }

  #mayTry(): boolean {
    return this.#calls.idle || this.#subscription.stopped !== undefined;
  }

  readonly #takeOne = (): T | null | undefined => {
    const count = this.#topic.available(this.#subscription);
    return typeof count === 'number' ? this.#topic.take(this.#subscription) : count;
  };

  #takeMany(max: number): T[] | null | undefined {
    const count = this.#topic.available(this.#subscription);
    return typeof count === 'number' ? this.#topic.takeMany(this.#subscription, Math.min(count, max)) : count;
  }
}

// The cleanup must not refer to either strongly, or the subscriber could never be garbage-collected. Both can
// lead back to it: a topic through a hook or a waiting read, and a subscription through the stack of its error.
function leaveLater<T>(topic: WeakRef<Topic<T>>, subscription: WeakRef<SubscriberState>): () => void {
  return () => {
    const abandoned = subscription.deref();
    if (abandoned) topic.deref()?.leave(abandoned);
  };
}
