import {
  type AsyncOptions,
  type Attempt,
  type CallQueue,
  promised,
  type SyncOptions,
  signalOf,
  timeoutOf,
  type Withdraw,
} from '../threads/call-queue.js';

/** Few, because with more threads than cores a spinning reader keeps the writer from running. */
const SPINS = 20;

/** The async form of a read. */
export function readAsync<T>(
  calls: CallQueue,
  attempt: Attempt<T>,
  options: AsyncOptions | undefined,
  withdraw?: Withdraw,
): Promise<T> {
  return promised(() => calls.start(attempt, signalOf(options), withdraw));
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
 * exit. Unlike `ReadIterator`, it suits a reader whose closing first delivers what it has accepted, and then
 * rejects the other pending calls.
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
