import { randomBytes } from 'node:crypto';
import { Catcher } from '../catcher/catcher.js';
import type { Cursor } from '../catcher/reading/cursor.js';
import { CatcherError, toFailure } from '../errors.js';
import { hasMethod, ignore } from '../sources/foreign.js';
import type { Source } from '../sources/source.js';
import type { RedisCommand } from './clients.js';
import { ENTRY_BYTES } from './entry.js';
import { encodeFailure } from './failure.js';
import type { StoredState, StreamKeys } from './keys.js';
import type { Tail } from './tail.js';

export interface PublishLimits {
  readonly ttl: number;
  readonly lease: number;
  readonly maxBytes: number;
}

const BATCH_BYTES = 1024 * 1024;
/** The next batch gathers while one is in flight, and then the source waits. */
const BUFFER = { retain: 'unread', whenFull: 'wait', maxBytes: BATCH_BYTES, readAhead: BATCH_BYTES } as const;
const REPORT_MS = 1000;

/** Copies one source into Redis, with one write in flight. */
export class Publication {
  readonly #id = randomBytes(12).toString('base64url');
  readonly #stop = new AbortController();
  readonly #catcher: Catcher<unknown>;
  readonly #ownsCatcher: boolean;
  readonly #cursor: Cursor;

  constructor(
    private readonly store: StreamKeys,
    private readonly tail: Tail,
    private readonly limits: PublishLimits,
    source: Catcher<unknown> | Source,
  ) {
    // By shape, because a catcher may come from the package's other module format.
    this.#ownsCatcher = !(hasMethod(source, 'cursor') && hasMethod(source, 'readAt'));
    this.#catcher = this.#ownsCatcher ? Catcher.from(source as Source, BUFFER) : (source as Catcher<unknown>);
    this.#cursor = this.#catcher.cursor({ signal: this.#stop.signal });
  }

  async run(): Promise<void> {
    const { store, limits } = this;
    try {
      const { id } = await store.run(
        'create',
        this.#id,
        [`${limits.lease}`, `${limits.ttl}`],
        this.#stop.signal,
      );
      if (id !== this.#id) throw store.error('ERR_EXISTS', 'exists already. Open it, or use another key');
      this.#keepAlive().catch((error) => this.stop(error));
      await this.#copy();
      this.stop();
    } catch (error) {
      this.stop(error);
      const failure = toFailure(this.#stop.signal.reason);
      await this.#report(failure).catch(ignore);
      throw failure;
    }
  }

  /** The first reason stands. A catcher of the user's goes on, as it may have other readers. */
  stop(reason?: unknown): void {
    this.#stop.abort(reason);
    if (this.#ownsCatcher) this.#catcher.close();
  }

  async #copy(): Promise<void> {
    const cursor = this.#cursor;
    const { maxBytes } = this.limits;
    let length = 0;
    while ((await cursor.peek(1)).length > 0) {
      if (length === maxBytes) {
        throw this.store.error('ERR_FULL', `is over ${maxBytes} bytes. Raise maxBytes`, { limit: maxBytes });
      }
      const batch = await cursor.readExactly(Math.min(cursor.available || 1, BATCH_BYTES, maxBytes - length));
      const state = await this.#write('append', [`${length}`, ...entriesOf(batch, length)]);
      length += batch.length;
      if (state.length !== length) throw this.#lost(state);
    }
    const state = await this.#write('end', [`${length}`]);
    if (state.state !== 'ended') throw this.#lost(state);
  }

  /** Renews the lease, and hears of an abort at once, even while the source is quiet. */
  async #keepAlive(): Promise<void> {
    const interval = Math.min(this.limits.lease, this.limits.ttl) / 3;
    for (;;) {
      await this.tail.wait(this.store.abortKey, 0, interval, this.#stop.signal);
      await this.#write('renew', []);
    }
  }

  async #write(action: 'append' | 'end' | 'renew', rest: RedisCommand): Promise<StoredState> {
    const state = await this.store.run(action, this.#id, rest, this.#stop.signal);
    if (state.id !== this.#id) throw this.store.missing();
    if (state.state === 'live' || state.state === 'ended') return state;
    const failure = this.store.failure(state.state, state.error);
    if (state.state === 'aborted') this.#catcher.abort(failure);
    throw failure;
  }

  /** Stores the failure, unless the stream has an outcome or is another's. If that fails, the lease lapses. */
  #report(failure: Error): Promise<unknown> {
    const code = failure instanceof CatcherError ? failure.code : undefined;
    // To a reader, ERR_CLOSED would say that its own side was closed.
    const told =
      code === 'ERR_CLOSED'
        ? this.store.error('ERR_SOURCE_FAILED', 'is incomplete: its publisher was closed before the end')
        : failure;
    // Neither a close nor a Redis that has just failed is worth a long wait.
    const limit =
      code === 'ERR_CLOSED' || code === 'ERR_STORAGE' ? AbortSignal.timeout(REPORT_MS) : undefined;
    return this.store.run('fail', this.#id, [encodeFailure(told)], limit);
  }

  #lost({ length }: StoredState): Error {
    return this.store.error(
      'ERR_STORAGE',
      `is incomplete: Redis lost what it had stored after offset ${length}`,
    );
  }
}

/** For each entry, the offset past it and its bytes. */
function entriesOf(batch: Buffer, offset: number): RedisCommand {
  const entries: RedisCommand = [];
  for (let at = 0; at < batch.length; at += ENTRY_BYTES) {
    const bytes = batch.subarray(at, at + ENTRY_BYTES);
    entries.push(`${offset + at + bytes.length}`, bytes);
  }
  return entries;
}
