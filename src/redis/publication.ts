import { nodeCrypto } from '../builtins.js';
import { Catcher } from '../catcher/catcher.js';
import type { Cursor } from '../catcher/reading/cursor.js';
import { CatcherError, toFailure } from '../errors.js';
import { hasMethod, ignore } from '../sources/foreign.js';
import type { Source } from '../sources/source.js';

import { encodeFailure } from './failure.js';
import type { StoredState, StreamKeys } from './keys.js';
import { lostAfter } from './read.js';
import { StreamTail } from './tail.js';

export interface PublishLimits {
  readonly ttl: number;
  readonly lease: number;
  readonly maxBytes: number;
}

const BATCH_BYTES = 1024 * 1024;
/** The next batch gathers while one is in flight, and then the source waits. */
const BUFFER = { retain: 'unread', whenFull: 'wait', maxBytes: BATCH_BYTES, readAhead: BATCH_BYTES } as const;
/** Beside the next batch and the one in flight, this keeps the one before, because a failover may lose it. */
const FAILOVER_BUFFER = { ...BUFFER, retain: 'all', maxBytes: 3 * BATCH_BYTES } as const;
const REPORT_MS = 1000;

const NO_BYTES = Buffer.alloc(0);

/** Copies one source into Redis, one write after the other. */
export class Publication {
  /** The request to create the stream, which is sent at once. */
  readonly creation: Promise<StoredState>;
  readonly #id = nodeCrypto().randomBytes(12).toString('base64url');
  readonly #stop = new AbortController();
  readonly #catcher: Catcher<unknown>;
  readonly #ownsCatcher: boolean;
  readonly #cursor: Cursor;
  /** How many bytes Redis has acknowledged. After a failover or a restart, it may have fewer. */
  #length = 0;
  /** The connection over which the stream was last seen. */
  #connectionId = 0;

  constructor(
    private readonly keys: StreamKeys,
    private readonly limits: PublishLimits,
    source: Catcher<unknown> | Source,
  ) {
    // By shape, because a catcher may come from the package's other module format.
    this.#ownsCatcher = !(hasMethod(source, 'cursor') && hasMethod(source, 'readAt'));
    const buffer = keys.router.driver.kind === 'single' ? BUFFER : FAILOVER_BUFFER;
    this.#catcher = this.#ownsCatcher ? Catcher.from(source as Source, buffer) : (source as Catcher<unknown>);
    this.#cursor = this.#catcher.cursor({ signal: this.#stop.signal });
    this.creation = this.#create();
  }

  async run(): Promise<void> {
    let outcomeSent = false;
    try {
      const created = this.keys.expect(await this.creation);
      if (created.id !== this.#id) {
        throw this.keys.error('ERR_EXISTS', 'exists already. Open it, delete it, or use another key');
      }
      this.#accept(created);

      this.#keepAlive(created).catch((error) => this.stop(error));
      const failure = await this.#copy();
      if (failure) {
        // The caller wants the source's error, even if Redis cannot be told.
        await this.#finish('fail', encodeFailure(failure)).then(() => (outcomeSent = true), ignore);
        throw failure;
      }
      await this.#finish('end');
      this.stop();
    } catch (error) {
      this.stop(error);
      const failure = toFailure(this.#stop.signal.reason);
      if (!outcomeSent) await this.#report(failure).catch(ignore);
      throw failure;
    }
  }

  /** The first reason stands. A catcher of the user's goes on, as it may have other readers. */
  stop(reason?: unknown): void {
    this.#stop.abort(reason);
    if (this.#ownsCatcher) this.#catcher.close();
  }

  #create(): Promise<StoredState> {
    const { keys, limits } = this;
    const rest = [`${limits.lease}`, `${limits.ttl}`, keys.router.driver.kind];
    return keys.run('create', this.#id, rest, this.#stop.signal);
  }

  /** Stores all the bytes, and gives the failure that readers get after them, if there is one. */
  async #copy(): Promise<Error | undefined> {
    const cursor = this.#cursor;
    const { maxBytes } = this.limits;
    let buffer = NO_BYTES;
    for (;;) {
      try {
        if ((await cursor.peek(1)).length === 0) return undefined;
      } catch (error) {
        if (error instanceof CatcherError && error.code === 'ERR_CLOSED') throw error;
        return toFailure(error);
      }
      const room = maxBytes - this.#length;
      if (room === 0) {
        return this.keys.error('ERR_FULL', `is over ${maxBytes} bytes. Raise maxBytes`, { limit: maxBytes });
      }
      const size = Math.min(cursor.available || 1, BATCH_BYTES, room);
      if (buffer.length < size) buffer = Buffer.allocUnsafe(size);
      const batch = buffer.subarray(0, await cursor.read(buffer.subarray(0, size)));
      await this.#store(this.#length, this.#length + batch.length, batch);
      this.#length += batch.length;
      // Fresh megabytes bring on full collections, so a busy stream keeps its buffer. A quiet one holds nothing.
      if (cursor.available === 0) buffer = NO_BYTES;
    }
  }

  /**
   * Takes Redis from `length` bytes to `end`, of which `batch` is the last. A write takes effect only at the length
   * that it names, so two of these may run at once.
   */
  async #store(length: number, end: number, batch: Buffer = NO_BYTES): Promise<void> {
    const batchStart = end - batch.length;
    while (length < end) {
      const bytes =
        length < batchStart ? await this.#reread(length, batchStart) : batch.subarray(length - batchStart);
      const stored = await this.#write(this.keys.append(this.#id, length, bytes, this.#stop.signal));
      length = stored.length;
      if (length < end && stored.state !== 'live') throw this.keys.damaged();
    }
    if (length > this.#cursor.position) throw this.keys.damaged();
  }

  /** Bytes that Redis had, and has lost. */
  async #reread(start: number, end: number): Promise<Buffer> {
    const { signal } = this.#stop;
    try {
      return await this.#catcher.readAt(start, Math.min(end - start, BATCH_BYTES), { signal });
    } catch (cause) {
      const what = `${lostAfter(start)}, and the publisher no longer holds that`;
      throw this.keys.error('ERR_STORAGE', what, { cause });
    }
  }

  /** Stores the outcome, once Redis has every byte before it. */
  async #finish(action: 'end' | 'fail', ...rest: string[]): Promise<void> {
    const args = [`${this.#length}`, ...rest];
    for (;;) {
      const { state, length } = await this.#write(this.keys.run(action, this.#id, args, this.#stop.signal));
      if (state === (action === 'end' ? 'ended' : 'failed')) return;
      if (state !== 'live') throw this.keys.damaged();
      await this.#store(length, this.#length);
    }
  }

  /** Renews the lease, and hears of an abort or a loss even while the source is quiet. */
  async #keepAlive(created: StoredState): Promise<void> {
    const tail = new StreamTail(this.keys, 'abort', created, this.#stop.signal);
    let resending: Promise<unknown> | undefined;
    for (;;) {
      await tail.next(0);
      const acknowledged = this.#length;
      const { length } = await this.#write(this.keys.run('renew', this.#id, [], this.#stop.signal));
      if (length >= acknowledged) continue;
      // Not awaited: on a slow link, the next renewal is due before it is done.
      resending ??= this.#store(length, acknowledged).then(
        () => (resending = undefined),
        (error) => this.stop(error),
      );
    }
  }

  async #write(request: Promise<StoredState>): Promise<StoredState> {
    const seenOver = this.#connectionId;
    const stored = await request;
    // If it is missing over a new connection, a failover or a restart has lost it. Otherwise somebody removed it.
    const lost = stored.state === 'missing' && stored.connectionId !== seenOver;
    return this.#accept(lost && this.#catcher.oldest === 0 ? await this.#create() : stored);
  }

  /** Throws if the stream has gone, or somebody else has given it an outcome. */
  #accept(stored: StoredState): StoredState {
    const { state, error, connectionId } = this.keys.expect(stored, this.#id);
    this.#connectionId = connectionId;
    if (state !== 'aborted' && state !== 'lapsed') return stored;
    const failure = this.keys.failure(state, error);
    if (state === 'aborted') this.#catcher.abort(failure);
    throw failure;
  }

  /** Stores the failure, unless the stream has an outcome or is another's. If that fails, the lease lapses. */
  #report(failure: Error): Promise<unknown> {
    const code = failure instanceof CatcherError ? failure.code : undefined;
    // To a reader, ERR_CLOSED would say that its own side was closed.
    const told =
      code === 'ERR_CLOSED'
        ? this.keys.error('ERR_SOURCE_FAILED', 'is incomplete: its publisher was closed before the end')
        : failure;
    // Neither a close nor a Redis that has just failed is worth a long wait.
    const limit =
      code === 'ERR_CLOSED' || code === 'ERR_STORAGE' ? AbortSignal.timeout(REPORT_MS) : undefined;
    return this.keys.run('fail', this.#id, ['', encodeFailure(told)], limit);
  }
}
