import {
  type AsyncOptions,
  type Attempt,
  type CallQueue,
  type SyncOptions,
  signalOf,
  timeoutOf,
  type Withdraw,
} from '../threads/call-queue.js';

/** Few, because with more threads than cores a spinning reader keeps the writer from running. */
const SPINS = 20;

/** The async form of a read. It rejects for a bad option too, and does not queue if an item is there. */
export function readAsync<T>(
  calls: CallQueue,
  attempt: Attempt<T>,
  options: AsyncOptions | undefined,
  withdraw?: Withdraw,
): Promise<T> {
  try {
    const signal = signalOf(options);
    const result = calls.idle && !signal?.aborted ? attempt() : undefined;
    return result === undefined ? calls.run(attempt, signal, withdraw) : Promise.resolve(result);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** The sync form of a read. It makes `spins` attempts before it sleeps. */
export function readSync<T>(
  calls: CallQueue,
  attempt: Attempt<T>,
  options: SyncOptions | undefined,
  withdraw?: Withdraw,
  spins = SPINS,
): T {
  const timeout = timeoutOf(options);
  calls.assertIdle();
  for (let left = timeout > 0 ? spins : 1; left > 0; left--) {
    const result = attempt();
    if (result !== undefined) return result;
  }
  return calls.runSync(attempt, timeout, withdraw);
}

/**
 * Iterates over `read` until it gives `null`, and closes the reader at the end, on a failure or on an early
 * exit. Unlike a generator's, its `return()` does not queue behind a pending `next()`.
 */
export function iterate<T>(read: () => Promise<T | null>, close: () => void): AsyncIterableIterator<T> {
  let finished = false;
  const finish = (): IteratorResult<T> => {
    finished = true;
    close();
    return { done: true, value: undefined };
  };
  const onItem = (value: T | null): IteratorResult<T> => (value === null ? finish() : { done: false, value });
  const onError = (error: unknown): IteratorResult<T> => {
    if (finished) return finish();
    finish();
    throw error;
  };
  return {
    next: () => read().then(onItem, onError),
    return: async () => finish(),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
