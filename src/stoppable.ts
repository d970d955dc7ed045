// Waits on the network, which a signal must be able to cut short.

import { onAbort } from './threads/abort.js';
import { clearTimeout, setTimeout } from './threads/clock.js';

/**
 * A generator's own `return()` queues behind a pending `next()`, and so hangs while a stream is quiet. This
 * one first aborts the signal that `generate` was given. So does `signal`, whose reason is then thrown.
 */
export function stoppable<T>(
  generate: (stopped: AbortSignal) => AsyncIterable<T>,
  signal: AbortSignal | undefined,
): AsyncIterableIterator<T> {
  const stop = new AbortController();
  let left = false;

  async function* run(): AsyncGenerator<T, void> {
    signal?.throwIfAborted();
    const forget = signal && onAbort(signal, () => stop.abort(signal.reason));
    try {
      for await (const value of generate(stop.signal)) {
        yield value;
        stop.signal.throwIfAborted();
      }
    } catch (error) {
      if (!left) throw stop.signal.aborted ? stop.signal.reason : error;
    } finally {
      forget?.();
    }
  }

  const values = run();
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    next: () => values.next(),
    return() {
      left = true;
      stop.abort();
      return values.return();
    },
  };
}

/** Resolves after `ms`, or rejects as soon as `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return unlessAborted(elapsed, signal).finally(() => clearTimeout(timer));
}

/** Settles as `promise` does, or rejects as soon as `signal` aborts. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    const forget = onAbort(signal, () => {
      forget();
      reject(signal.reason);
    });
    promise.finally(forget).then(resolve, reject);
  });
}
