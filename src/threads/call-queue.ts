import { abortSignal, checkOptionNames, checkOptions, milliseconds } from '../checks.js';
import { CatcherError, wouldBlockError } from '../errors.js';
import { type Link, List } from '../list.js';
import { onAbort } from './abort.js';
import type { Bell, Listening } from './bell.js';
import { defer, now } from './clock.js';
import { isExiting } from './lifetime.js';

/** Options of a call that returns a promise. */
export interface AsyncOptions {
  /** Aborting rejects the call with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/** Options of a call that blocks its thread. */
export interface SyncOptions {
  /** Milliseconds to wait before `ERR_TIMEOUT`. Default: no limit. */
  timeout?: number | undefined;
}

/** The try form of a call: its result, or `undefined` for "not yet". It is repeated until it gives a result. */
export type Attempt<T> = () => T | undefined;

/**
 * Undoes what a call has set up, as it is aborted or times out, perhaps before its first attempt. Returning `false`
 * says that it is too late to cancel, and the call goes on.
 */
export type Withdraw = () => boolean;

/** Blocks as `Bell.sleep` does, or throws `ERR_WOULD_BLOCK` if nothing could end the wait. */
export type Sleep = (snapshot: number, timeout: number) => void;

interface Call extends Link<Call> {
  readonly attempt: (subject: never) => unknown;
  readonly subject: unknown;
  readonly withdraw: Withdraw | undefined;
  readonly resolve: (value: never) => void;
  readonly reject: (reason: unknown) => void;
  stopListening: (() => void) | undefined;
}

const ASYNC_CHECKS = { signal: abortSignal };
const SYNC_CHECKS = { timeout: milliseconds };

export function signalOf(options: AsyncOptions | undefined): AbortSignal | undefined {
  return options === undefined ? undefined : checkOptions(options, ASYNC_CHECKS).signal;
}

export function timeoutOf(options: SyncOptions | undefined): number {
  if (options === undefined) return Infinity;
  checkOptionNames(options, SYNC_CHECKS);
  const { timeout } = options;
  return timeout === undefined ? Infinity : milliseconds(timeout, 'timeout');
}

/** Turns a throw into a rejection. Unlike an async function it adds no tick, so calls settle in order. */
export function promised<T>(call: () => Promise<T>): Promise<T> {
  try {
    return call();
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Makes the async and sync forms of a reader's or writer's calls out of their try forms, and keeps them in
 * call order. A hot path may make the first attempt itself while the queue is `idle`.
 */
export class CallQueue implements Listening {
  // Its links in the bell's list of listeners.
  previous: Listening | undefined;
  next: Listening | undefined;
  round = 0;

  private readonly pending = new List<Call>();
  private waiting = false;
  private advancing = false;

  /** @param bell Rings whenever an attempt that gave nothing might now give something. */
  constructor(
    private readonly bell: Bell,
    private readonly sleep?: Sleep,
  ) {}

  /** No async call is pending. A try form gives "not yet" otherwise, so as not to overtake one. */
  get idle(): boolean {
    return this.pending.first === undefined;
  }

  /** More than one async call is pending. */
  get overlapping(): boolean {
    return this.pending.first !== this.pending.last;
  }

  /** Like `run`, but a call that needs no wait never enters the queue. */
  start<T>(attempt: Attempt<T>, signal?: AbortSignal, withdraw?: Withdraw): Promise<T> {
    return signal ? this.run(attempt, signal, withdraw) : this.startOn(undefined, attempt, withdraw);
  }

  /**
   * `start`, for a hot path, whose attempt takes an argument so that it need not be a closure. Code that was
   * optimised for one closure is thrown away with it, and compiled again for the next stream.
   */
  startOn<S, T>(subject: S, attempt: (subject: S) => T | undefined, withdraw?: Withdraw): Promise<T> {
    if (!this.idle) return this.enqueue(subject, attempt, undefined, withdraw);
    const snapshot = this.bell.armIfLocal();
    try {
      const result = attempt(subject);
      if (result !== undefined) return Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
    const promise = this.enqueue(subject, attempt, undefined, withdraw);
    // With a snapshot from before the attempt, there is no need to attempt again before waiting.
    if (snapshot === undefined || this.overlapping || this.advancing) this.retry();
    else this.wait(snapshot);
    return promise;
  }

  run<T>(attempt: Attempt<T>, signal?: AbortSignal, withdraw?: Withdraw): Promise<T> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const promise = this.enqueue(undefined, attempt, signal, withdraw);
    if (!this.overlapping) this.retry();
    return promise;
  }

  runSync<T>(attempt: Attempt<T>, timeout: number, withdraw?: Withdraw): T {
    this.assertIdle();
    // Reading the clock allocates, so a call with no timeout does not.
    let deadline = timeout === Infinity ? Infinity : now() + timeout;
    for (;;) {
      let result = attempt();
      if (result !== undefined) return result;
      const snapshot = this.bell.arm();
      result = attempt();
      if (result !== undefined) return result;
      const left = deadline === Infinity ? Infinity : deadline - now();
      if (left > 0) this.sleepOrWithdraw(snapshot, left, withdraw);
      else if (withdraw?.() === false) deadline = Infinity;
      else
        throw new CatcherError('ERR_TIMEOUT', `The call timed out after ${timeout} ms. It can be repeated.`);
    }
  }

  assertIdle(): void {
    if (!this.idle) throw wouldBlockError('an earlier async call on the same object has not settled');
  }

  /** Attempts the pending calls now, after a change that does not ring the bell. */
  retry(): void {
    // An attempt may run user code, which may call, abort or close in turn.
    if (this.advancing) return;
    this.advancing = true;
    this.stopWaiting();
    let snapshot: number | undefined;
    while (this.pending.first) {
      if (this.attemptCall(this.pending.first)) {
        snapshot = undefined;
      } else if (snapshot === undefined) {
        snapshot = this.bell.arm();
      } else {
        this.wait(snapshot);
        break;
      }
    }
    this.advancing = false;
  }

  /** Before a close: a first call that can no longer be cancelled is attempted once more, so that it can finish. */
  finishIrrevocable(): void {
    if (!this.advancing && this.pending.first?.withdraw?.() === false) this.attemptCall(this.pending.first);
  }

  rejectAll(reason: unknown): void {
    for (let call = this.pending.first; call; call = this.pending.first) {
      this.remove(call);
      reject(call, reason);
    }
    this.stopWaiting();
  }

  onRing(mayStay: boolean): void {
    const call = this.pending.first;
    if (mayStay && call && !call.next) {
      // The common case: one call that waits on its own thread, and may well have to go on waiting.
      this.advancing = true;
      const settled = this.attemptCall(call);
      this.advancing = false;
      if (!settled) return;
    }
    this.retry();
  }

  private enqueue<S, T>(
    subject: S,
    attempt: (subject: S) => T | undefined,
    signal: AbortSignal | undefined,
    withdraw: Withdraw | undefined,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const call: Call = {
        attempt,
        subject,
        withdraw,
        resolve,
        reject,
        stopListening: undefined,
        previous: undefined,
        next: undefined,
      };
      if (signal) call.stopListening = onAbort(signal, () => this.cancel(call, signal.reason));
      this.pending.push(call);
    });
  }

  private wait(snapshot: number): void {
    this.stopWaiting();
    this.waiting = true;
    this.bell.keepListening(snapshot, this);
  }

  /** Says whether the call has left the queue. */
  private attemptCall(call: Call): boolean {
    try {
      const result = call.attempt(call.subject as never);
      if (result === undefined) return this.pending.first !== call;
      call.resolve(result as never);
    } catch (error) {
      reject(call, error);
    }
    this.remove(call);
    return true;
  }

  private cancel(call: Call, reason: unknown): void {
    const started = call === this.pending.first;
    if (started && this.advancing) {
      // The abort came from inside the attempt, which may yet consume something. Let it finish.
      defer(() => call === this.pending.first && this.cancel(call, reason));
      return;
    }
    if (!started || call.withdraw?.() !== false) {
      this.remove(call);
      call.reject(reason);
    }
    // Later calls may be on the same signal, and must see it before they are attempted.
    if (started) defer(() => this.retry());
  }

  private remove(call: Call): void {
    call.stopListening?.();
    this.pending.remove(call);
  }

  private stopWaiting(): void {
    if (this.waiting) this.bell.unlisten(this);
    this.waiting = false;
  }

  private sleepOrWithdraw(snapshot: number, timeout: number, withdraw: Withdraw | undefined): void {
    try {
      if (this.sleep) this.sleep(snapshot, timeout);
      else this.bell.sleep(snapshot, timeout);
    } catch (error) {
      if (withdraw?.() !== false) throw error;
    }
  }
}

// A worker that exits with a call pending must not crash on an unhandled rejection of it.
function reject(call: Call, reason: unknown): void {
  if (!isExiting()) call.reject(reason);
}
