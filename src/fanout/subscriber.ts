import { integerOrInfinity } from '../checks.js';
import { inspectAs } from '../inspect.js';
import { type AsyncOptions, CallQueue, promised, signalOf } from '../threads/call-queue.js';
import { onAbandoned } from '../threads/lifetime.js';
import { ReadIterator } from '../threads/read-iterator.js';
import type { Place, Topic } from './topic.js';

/**
 * Reads, in order, every item published after `subscribe()`. The end is `null`, and a `try` read with nothing
 * to give returns `undefined`. After `abort(reason)` the items come first, and then the reason is thrown.
 * Leaving a `for await` loop closes the subscriber.
 *
 * @example
 * for await (const event of fanout.subscribe()) console.log(event);
 */
export interface Subscriber<T> extends AsyncIterable<T>, Disposable {
  read(options?: AsyncOptions): Promise<T | null>;
  tryRead(): T | null | undefined;
  /** Waits for one item, and gives up to `max` in a new array. */
  readMany(max: number, options?: AsyncOptions): Promise<T[] | null>;
  tryReadMany(max: number): T[] | null | undefined;
  /** Waits without taking anything: `true` once there is an item to read, `false` at the end. */
  ready(options?: AsyncOptions): Promise<boolean>;
  /** Gives up the unread items, and rejects waiting calls with `ERR_CLOSED`. */
  close(): void;
}

const batchSize = integerOrInfinity(1);

export class TopicSubscriber<T> implements Subscriber<T> {
  readonly #topic: Topic<T>;
  readonly #place: Place;
  readonly #calls: CallQueue;
  readonly #dismiss: () => void;

  static {
    inspectAs(TopicSubscriber, 'Subscriber', (subscriber) => subscriber.#topic.describe(subscriber.#place));
  }

  constructor(topic: Topic<T>) {
    this.#topic = topic;
    this.#place = topic.join();
    this.#calls = new CallQueue(topic.bell);
    this.#dismiss = onAbandoned(this, leaveLater(new WeakRef(topic), new WeakRef(this.#place)));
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
      const count = this.#topic.available(this.#place);
      return count === undefined ? undefined : count !== null;
    }, options);
  }

  close(): void {
    this.#dismiss();
    this.#topic.leave(this.#place);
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
    return this.#calls.idle || this.#place.stopped !== undefined;
  }

  readonly #takeOne = (): T | null | undefined => {
    const count = this.#topic.available(this.#place);
    return typeof count === 'number' ? this.#topic.take(this.#place) : count;
  };

  #takeMany(max: number): T[] | null | undefined {
    const count = this.#topic.available(this.#place);
    return typeof count === 'number' ? this.#topic.takeMany(this.#place, Math.min(count, max)) : count;
  }
}

// Both can lead back to the subscriber: a topic through a hook or a waiting read, a place through the stack of
// its error. Held strongly, they would keep it from ever being collected.
function leaveLater<T>(topic: WeakRef<Topic<T>>, place: WeakRef<Place>): () => void {
  return () => {
    const abandoned = place.deref();
    if (abandoned) topic.deref()?.leave(abandoned);
  };
}
