import type { CallQueue, Withdraw } from './call-queue.js';

/**
 * Repeats a read until it gives `null`, and closes the reader at the end, on a failure or on an early exit. It
 * is no generator, so that `return()` need not wait for a `next()`.
 */
export class ReadIterator<R extends { close(): void }, T> implements AsyncIterableIterator<T> {
  readonly #calls: CallQueue;
  readonly #reader: R;
  readonly #read: (reader: R) => T | null | undefined;
  readonly #withdraw: Withdraw | undefined;
  #done = false;

  /**
   * @param reader Closing it attempts the pending calls again, rather than rejecting them.
   * @param withdraw For a read that can be past cancelling. `return()` lets such a read give its value.
   */
  constructor(calls: CallQueue, reader: R, read: (reader: R) => T | null | undefined, withdraw?: Withdraw) {
    this.#calls = calls;
    this.#reader = reader;
    this.#read = read;
    this.#withdraw = withdraw;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<T>> {
    return this.#calls.startOn(this, ReadIterator.#attempt<R, T>, this.#withdraw);
  }

  return(): Promise<IteratorResult<T>> {
    if (this.#withdraw) this.#calls.finishIrrevocable();
    return Promise.resolve(this.#finish());
  }

  static #attempt<R extends { close(): void }, T>(self: ReadIterator<R, T>): IteratorResult<T> | undefined {
    try {
      const value = self.#done ? null : self.#read(self.#reader);
      if (value === undefined) return undefined;
      return value === null ? self.#finish() : { value, done: false };
    } catch (error) {
      self.#finish();
      throw error;
    }
  }

  #finish(): IteratorResult<T> {
    this.#done = true;
    this.#reader.close();
    return { value: undefined, done: true };
  }
}
