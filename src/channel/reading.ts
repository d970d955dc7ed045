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

/**
 * How often a sync read tries before it sleeps. With more threads than cores, long spinning would keep the
 * writer from running.
 */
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
