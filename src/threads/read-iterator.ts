import type { Attempt, CallQueue, Withdraw } from './call-queue.js';

/**
 * Repeats a read until it gives `null`, and closes the reader at the end, on a failure or on an early exit. It
 * is no generator, so that `return()` need not wait for a `next()`.
 */
export class ReadIterator<T> implements AsyncIterableIterator<T> {
  readonly #calls: CallQueue;
  readonly #read: Attempt<T | null>;
  readonly #close: () => void;
  readonly #withdraw: Withdraw | undefined;
  #done = false;

  /**
   * @param close Attempts the pending calls again, rather than rejecting them.
   * @param withdraw For a read that can be past cancelling. `return()` lets such a read give its value.
   */
  constructor(calls: CallQueue, read: Attempt<T | null>, close: () => void, withdraw?: Withdraw) {
    this.#calls = calls;
    this.#read = read;
    this.#close = close;
    this.#withdraw = withdraw;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<T>> {
    return this.#calls.start(this.#attempt, undefined, this.#withdraw);
  }

  return(): Promise<IteratorResult<T>> {
    if (this.#withdraw) this.#calls.finishIrrevocable();
    return Promise.resolve(this.#finish());
  }

  readonly #attempt = (): IteratorResult<T> | undefined => {
    try {
      const value = this.#done ? null : this.#read();
      if (value === undefined) return undefined;
      return value === null ? this.#finish() : { value, done: false };
    } catch (error) {
      this.#finish();
      throw error;
    }
  };

  #finish(): IteratorResult<T> {
    this.#done = true;
    this.#close();
    return { value: undefined, done: true };
  }
}
