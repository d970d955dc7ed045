import type { Writable } from 'node:stream';
import { nodeStream } from '../../builtins.js';
import { bytesOrString } from '../../checks.js';
import { abandonedError, CatcherError, closedError, toFailure } from '../../errors.js';
import { inspectAs } from '../../inspect.js';
import type { WriterFeed } from '../../sources/writer-feed.js';
import { detachedError } from '../../storage/lendable.js';
import {
  type AsyncOptions,
  type Attempt,
  CallQueue,
  promised,
  type SyncOptions,
  signalOf,
  timeoutOf,
  type Withdraw,
} from '../../threads/call-queue.js';
import { onAbandoned } from '../../threads/lifetime.js';
import { canBeFreed, heldUpError } from '../state/deadlock.js';
import { fullError } from '../state/errors.js';
import type { StreamState } from '../state/stream-state.js';
import type { Filler } from './filler.js';
import type { Owner } from './owner.js';
import type { Window } from './window.js';

/**
 * The writing side of `Catcher.withWriter`, for use in that thread. Strings are written as UTF-8. A buffer may
 * be used again once its write has finished. Disposing or dropping the writer before `end()` fails the stream.
 *
 * @example
 * const { catcher, writer } = Catcher.withWriter();
 * await writer.write('hello');
 * await writer.end();
 */
export interface Writer extends Disposable {
  /** Resolves once the bytes are stored. It can be cancelled until the first of them is. */
  write(data: Uint8Array | string, options?: AsyncOptions): Promise<void>;
  /** `write`, blocking the thread. It gives `true`, which `node:stream/iter` takes to mean that the bytes were written. */
  writeSync(data: Uint8Array | string, options?: SyncOptions): true;
  /** Stores all of the bytes or none, and says which. */
  tryWrite(data: Uint8Array | string): boolean;
  /** Ends the stream after the pending writes. With `file`, it resolves once the bytes are on disk. */
  end(options?: AsyncOptions): Promise<void>;
  /** Cursors get the stored bytes, and then `reason`. */
  abort(reason?: unknown): void;
  /** `abort`, by the name that `node:stream/iter` calls. */
  fail(reason?: unknown): void;
  /** Ending the `Writable` ends the stream, and destroying it first aborts the stream. */
  toWritable(): Writable;
}

const STORED: Promise<void> = Promise.resolve();

export class StreamWriter implements Writer {
  readonly #stream: StreamState;
  readonly #owner: Owner;
  readonly #window: Window;
  readonly #feed: WriterFeed;
  readonly #transforms: boolean;
  readonly #filler: Filler;
  /** A write that fits can be stored without going through the feed. */
  readonly #hasFastPath: boolean;
  readonly #calls: CallQueue;
  readonly #dismissCleanUp: () => void;
  /** The signal of each call of `end()` that has not been rejected. */
  #ends: Set<{ signal: AbortSignal | undefined }> | undefined;
  /** It was aborted, or its catcher is closing. */
  #refuses = false;
  #endGiven = false;
  #settling = 0;

  static {
    inspectAs(StreamWriter, 'Writer', (writer) => ({
      length: writer.#stream.index.length,
      closed: writer.#isFinished() || writer.#stream.index.sealed,
    }));
  }

  constructor(owner: Owner, window: Window, filler: Filler, feed: WriterFeed) {
    this.#stream = owner.stream;
    this.#owner = owner;
    this.#window = window;
    this.#feed = feed;
    this.#transforms = owner.stream.transformState !== undefined;
    this.#filler = filler;
    this.#hasFastPath = !this.#transforms && !window.flusher;
    this.#calls = new CallQueue(owner.stream.bells.owner, owner.sleepUntilRung.bind(owner));
    this.#dismissCleanUp = onAbandoned(this, abandon.bind(undefined, owner));
  }

  /** For `closeWhenIdle`: refuses new calls, and resolves after the pending ones, aborting if none was `end()`. */
  static async finishPending(writer: StreamWriter): Promise<void> {
    writer.#refuses = true;
    await writer.#calls.start(() => {
      if (!writer.#endGiven) writer.abort(closedError('catcher'));
      return true;
    });
  }

  write(data: Uint8Array | string, options?: AsyncOptions): Promise<void> {
    try {
      const signal = signalOf(options);
      const bytes = this.#accept(data);
      // The promise of an earlier write may be settling, and this one must not overtake it.
      if (!signal && this.#settling === 0 && this.#tryStore(bytes, false)) return STORED;
      const [attempt, withdraw] = this.#writing(bytes, signal !== undefined, false);
      return this.#settle(this.#calls.start(attempt, signal, withdraw));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  writeSync(data: Uint8Array | string, options?: SyncOptions): true {
    const timeout = timeoutOf(options);
    const bytes = this.#accept(data);
    if (this.#tryStore(bytes, true)) return true;
    this.#calls.assertIdle();
    this.#refuseDeadlock(bytes.length);
    const [attempt, withdraw] = this.#writing(bytes, timeout < Infinity, true);
    return this.#calls.runSync(attempt, timeout, withdraw);
  }

  tryWrite(data: Uint8Array | string): boolean {
    const bytes = this.#accept(data);
    return this.#tryStore(bytes, true) || this.#tryGive(bytes);
  }

  end(options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      const withdraw = (): boolean => !this.#endGiven;
      const end = { signal };
      this.#ends ??= new Set();
      this.#ends.add(end);
      const ended = this.#calls.start(() => this.#attemptEnd(), signal, withdraw);
      ended.catch(() => this.#ends?.delete(end));
      return this.#settle(ended);
    });
  }

  abort(reason?: unknown): void {
    this.#refuses = true;
    this.#dismissCleanUp();
    this.#owner.abort(toFailure(reason));
  }

  fail(reason?: unknown): void {
    this.abort(reason);
  }

  toWritable(): Writable {
    return new (nodeStream().Writable)({
      write: (chunk, _encoding, done) => void this.write(chunk).then(() => done(), done),
      final: (done) => void this.end().then(() => done(), done),
      destroy: (error, done) => {
        if (!this.#isFinished()) this.abort(error ?? abandonedError('writer'));
        done(error);
      },
    });
  }

  [Symbol.dispose](): void {
    if (!this.#isFinished()) this.abort(abandonedError('writer'));
  }

  /** `abort()` was called, or `end()` was and has not been cancelled. */
  #isFinished(): boolean {
    return this.#refuses || this.#endGiven || (this.#ends !== undefined && someNotAborted(this.#ends));
  }

  #accept(data: unknown): Uint8Array {
    const bytes = bytesOrString(data, 'data');
    if (this.#isFinished()) throw closedError('writer');
    if (!this.#calls.idle && this.#filler.finishWrite()) this.#calls.retry();
    return bytes;
  }

  #tryStore(bytes: Uint8Array, blocking: boolean): boolean {
    if (!this.#hasFastPath || !this.#calls.idle || bytes.length === 0) return false;
    if (!this.#filler.tryStore(bytes, blocking)) return false;
    // If another thread has aborted the stream, the bytes may not have been published.
    this.#assertUnsealed();
    return true;
  }

  #tryGive(bytes: Uint8Array): boolean {
    const { policy } = this.#stream;
    const { maxBytes } = policy;
    const storesDirectly = !this.#transforms && !policy.spills;
    if (storesDirectly && bytes.length > maxBytes) {
      const message = `tryWrite cannot store ${bytes.length} bytes at once, as maxBytes is ${maxBytes}. Use write.`;
      throw new CatcherError('ERR_TOO_LONG', message, { limit: maxBytes });
    }
    if (!this.#calls.idle || !this.#isReady(true)) return false;
    if (storesDirectly && this.#window.makeRoom(bytes.length, bytes.length, true, true) < bytes.length) {
      this.#window.stopWaiting();
      if (policy.tracksReaders) return false;
      throw fullError(policy, 'Nothing of this write was stored. Raise maxBytes, or set whenFull.');
    }
    this.#give(bytes, true);
    return this.#isDone(true) ?? false;
  }

  async #settle(call: Promise<true>): Promise<void> {
    this.#settling++;
    try {
      await call;
    } finally {
      this.#settling--;
    }
  }

  #writing(bytes: Uint8Array, cancellable: boolean, blocking: boolean): [Attempt<true>, Withdraw] {
    const owner = this.#owner;
    const { length } = bytes;
    let given = false;
    const attempt = (): true | undefined => {
      if (given) {
        if (blocking) owner.step(true);
      } else {
        if (bytes.length !== length) throw detachedError();
        if (!this.#isReady(blocking) || (cancellable && !this.#hasRoom(length, blocking))) return undefined;
        given = true;
        this.#give(bytes, blocking);
      }
      return this.#isDone(blocking);
    };
    const withdraw = (): boolean => {
      if (given) return false;
      if (this.#feed.idle) this.#window.stopWaiting();
      owner.updateKeepAlive();
      return true;
    };
    return [attempt, withdraw];
  }

  #isReady(blocking: boolean): boolean {
    if (!this.#feed.idle && blocking) this.#owner.step(true);
    this.#assertUnsealed();
    if (!this.#feed.idle) this.#wakeWhenIdle();
    return this.#feed.idle;
  }

  /** A write that can be cancelled waits for room for all of it, so that cancelling leaves none of it stored. */
  #hasRoom(length: number, blocking: boolean): boolean {
    const { maxBytes, waits } = this.#stream.policy;
    if (!waits || this.#transforms || length === 0) return true;
    // A reader in `peek` or `readExactly` frees nothing until it gets more, so waiting for all the room would hang.
    const least = length > maxBytes || this.#stream.demand.wantedWhole ? 1 : length;
    const room = this.#window.makeRoom(Math.min(length, maxBytes), least, true, blocking);
    this.#owner.updateKeepAlive();
    return room >= least;
  }

  #give(bytes: Uint8Array, blocking: boolean): void {
    if (bytes.length === 0) return;
    // A sync call cannot wait for an async transform to be done with the caller's buffer.
    this.#feed.give(blocking && this.#transforms ? Buffer.from(bytes) : bytes);
    this.#owner.step(blocking);
  }

  #isDone(blocking: boolean): true | undefined {
    if (this.#feed.idle) return true;
    this.#assertUnsealed();
    if (blocking && this.#transforms) return true;
    this.#wakeWhenIdle();
    return undefined;
  }

  #attemptEnd(): true | undefined {
    const { index, outcome } = this.#stream;
    if (!this.#endGiven && !index.sealed) {
      if (!this.#isReady(false)) return undefined;
      this.#endGiven = true;
      this.#dismissCleanUp();
      this.#feed.give(null);
      this.#owner.step(false);
    }
    if (!index.sealed) return undefined;
    // Also if the stream had failed first: the call is over, and its signal no longer counts.
    this.#endGiven = true;
    if (outcome.failure) throw outcome.failure;
    return true;
  }

  #wakeWhenIdle(): void {
    const { owner } = this.#stream.bells;
    this.#feed.onIdle ??= owner.ring.bind(owner);
  }

  #assertUnsealed(): void {
    const { index, outcome } = this.#stream;
    if (index.sealed) throw outcome.failure ?? closedError('writer');
  }

  /** Part of a write cannot be taken back, so one that could never finish is refused before it starts. */
  #refuseDeadlock(length: number): void {
    const { policy, index, holds } = this.#stream;
    if (!policy.waits || this.#transforms || length <= this.#window.room) return;
    if (!index.sealed && !canBeFreed(holds, this.#window.markFor(length))) throw heldUpError();
  }
}

function someNotAborted(calls: Iterable<{ signal: AbortSignal | undefined }>): boolean {
  return [...calls].some(({ signal }) => !signal?.aborted);
}

function abandon(owner: Owner): void {
  owner.abort(abandonedError('writer'));
}
