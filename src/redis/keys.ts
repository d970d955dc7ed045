import { CatcherError, type CatcherErrorCode, describe } from '../errors.js';
import { unlessAborted } from '../stoppable.js';
import { setImmediate } from '../threads/clock.js';
import type { RedisCommand } from './clients/copy.js';
import { ENTRY_BYTES, parseEntries, type RedisEntry } from './entry.js';
import { decodeFailure } from './failure.js';
import { scriptSha } from './script.js';
import type { RedisMaster } from './transport/master.js';
import type { Router } from './transport/router.js';
import { slotOf } from './transport/slot.js';
import type { SharedXread } from './xread.js';

/** What the script says of a key. Unless there is a stream, only `state`, `id` and `connectionId` mean anything. */
export interface StoredState {
  /** `'live'`, an outcome, `'missing'` or `'damaged'`. */
  readonly state: string;
  /** Empty if there is no stream. */
  readonly id: string;
  readonly length: number;
  readonly lease: number;
  /** The failure as JSON. */
  readonly error: string;
  /** The command that announces each write. Empty if the publisher has no channels, by its release or its ACL. */
  readonly notify: string;
  /** The lease is over, and the publisher has a last moment to renew it. */
  readonly overdue: boolean;
  /** The first offset that is stored, if that was asked for. */
  readonly oldest: number;
  /** While this stays the same, there has been no restart and no failover. */
  readonly connectionId: number;
}

type ScriptAction = 'create' | 'append' | 'renew' | 'end' | 'fail' | 'abort' | 'delete' | 'look';

const RANGE_ENTRIES = '2048';

/** The keys of one stream. */
export class StreamKeys {
  readonly slot: number;
  readonly #base: string;

  /** @param shared The requests that several readers wait for, of every stream on this router. */
  constructor(
    readonly router: Router,
    private readonly shared: Map<string, Promise<unknown>>,
    private readonly xread: SharedXread,
    prefix: string,
    private readonly key: string,
  ) {
    // A cluster hashes only what is between the braces. The word keeps that from being empty, whatever the key.
    this.#base = `${prefix}{stream:${key}}`;
    this.slot = slotOf(this.#base);
  }

  /** Where changes to one of the keys are announced. All databases share their channels, hence the ID. */
  channel(key: 'data' | 'abort', id: string): string {
    return `${this.#base}:${key}:${id}`;
  }

  /** The next entries of one of the keys, for a caller that has no channel. See `SharedXread.wait`. */
  waitForEntries(
    key: 'data' | 'abort',
    offset: number,
    timeout: number,
    signal: AbortSignal,
  ): Promise<RedisEntry[]> {
    return this.xread.wait(`${this.#base}:${key}`, offset, timeout, signal);
  }

  /** Runs an action of the script. */
  run(action: ScriptAction, id: string, rest: RedisCommand, signal?: AbortSignal): Promise<StoredState> {
    return this.#request((master) => this.#evaluate(master, action, id, rest), signal);
  }

  /** Stores as many of `bytes` as the link has room for, provided that the stream's length is `offset`. */
  append(id: string, offset: number, bytes: Buffer, signal: AbortSignal): Promise<StoredState> {
    const send = (master: RedisMaster, size: number): Promise<StoredState> => {
      const rest: RedisCommand = [`${offset}`];
      for (let at = 0; at < size; at += ENTRY_BYTES) {
        const end = Math.min(at + ENTRY_BYTES, size);
        rest.push(`${offset + end}`, bytes.subarray(at, end));
      }
      return this.#evaluate(master, 'append', id, rest);
    };
    return this.#request((master) => master.uploads.run(bytes.length, (size) => send(master, size)), signal);
  }

  /** The state, no older than the call. Those who ask in one turn of the event loop share a request. */
  poll(signal: AbortSignal): Promise<StoredState> {
    const name = `${this.#base}:meta`;
    const look = async (): Promise<StoredState> => {
      await new Promise((resolve) => setImmediate(resolve));
      this.shared.delete(name);
      return this.router.run(this.slot, (master) => this.#evaluate(master, 'look', '', []));
    };
    return this.#share(name, look, signal);
  }

  /**
   * The entries of stream `id` that end within `bytes` after `offset`, or else the first one that ends later. IDs
   * are offsets, so that limits the reply's size. Readers that are level with each other share a request.
   */
  entries(id: string, offset: number, bytes: number, signal: AbortSignal): Promise<RedisEntry[]> {
    const name = `${id} ${offset} ${this.#base}`;
    const fetch = async (master: RedisMaster, size: number): Promise<RedisEntry[]> => {
      const range = ['XRANGE', `${this.#base}:data`, `${offset}-1`];
      const near = parseEntries(await master.send([...range, `${offset + size}`, 'COUNT', RANGE_ENTRIES]));
      return near.length > 0 ? near : parseEntries(await master.send([...range, '+', 'COUNT', '1']));
    };
    const request = (): Promise<RedisEntry[]> =>
      this.router
        .run(this.slot, (master) => master.downloads.run(bytes, (size) => fetch(master, size)))
        .finally(() => this.shared.delete(name));
    return this.#share(name, request, signal);
  }

  /** Gives `stored` if it is a stream, and the one with `id` if that is given. */
  expect(stored: StoredState, id = stored.id): StoredState {
    if (stored.state === 'damaged') throw this.damaged();
    if (stored.state !== 'missing' && stored.id === id) return stored;
    throw this.error('ERR_NOT_FOUND', 'was never published, has expired, was deleted, or was lost by Redis');
  }

  /** What readers get for an outcome other than `'ended'`. */
  failure(outcome: string, error: string): Error {
    if (outcome === 'failed' || outcome === 'aborted') return decodeFailure(error) ?? this.damaged();
    if (outcome !== 'lapsed') return this.damaged();
    return this.error(
      'ERR_SOURCE_FAILED',
      'is incomplete: its publisher was silent for longer than its lease',
    );
  }

  damaged(): CatcherError {
    const why = 'Redis has lost a part of it, or something else wrote to its keys';
    return this.error('ERR_STORAGE', `is damaged: ${why}. delete() frees the key`);
  }

  error(
    code: CatcherErrorCode,
    what: string,
    details?: { oldest?: number; limit?: number; cause?: unknown },
  ): CatcherError {
    return new CatcherError(code, `The stream ${describe(this.key)} ${what}.`, details);
  }

  async #evaluate(
    master: RedisMaster,
    action: ScriptAction,
    id: string,
    rest: RedisCommand,
  ): Promise<StoredState> {
    const base = this.#base;
    const keys = [`${base}:meta`, `${base}:data`, `${base}:abort`, `${base}:deleted:${id}`];
    const reply = await master.send(['EVALSHA', scriptSha(), '4', ...keys, action, id, ...rest]);
    const [state, owner = '', length, lease, error, notify, overdue, oldest] = (reply as Buffer[]).map(
      String,
    );
    if (state === 'version') {
      throw this.error('ERR_STORAGE', `has format version ${owner}, not 1. Use a newer bytecatcher`);
    }
    return {
      state,
      id: owner,
      length: Number(length),
      lease: Number(lease),
      error,
      notify,
      overdue: overdue === '1',
      oldest: Number(oldest),
      connectionId: master.connectionId,
    };
  }

  #request<T>(attempt: (master: RedisMaster) => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    return this.router.keepAlive(this.router.run(this.slot, attempt, signal));
  }

  /** `signal` ends only this caller's wait, as others may still want the reply. */
  #share<T>(name: string, request: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const reply = (this.shared.get(name) as Promise<T> | undefined) ?? request();
    this.shared.set(name, reply);
    return this.router.keepAlive(unlessAborted(reply, signal));
  }
}
