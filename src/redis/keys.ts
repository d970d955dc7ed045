import { CatcherError, type CatcherErrorCode, describe } from '../errors.js';
import type { RedisCommand } from './clients.js';
import type { Connection } from './connection.js';
import { type Entry, parseEntries } from './entry.js';
import { decodeFailure } from './failure.js';
import { SCRIPT_SHA } from './script.js';

export interface StoredState {
  /** `'live'`, or the outcome. */
  readonly state: string;
  readonly id: string;
  readonly length: number;
  readonly lease: number;
  readonly error: string;
}

type Action = 'create' | 'append' | 'renew' | 'end' | 'fail' | 'abort' | 'look';

const STATES = ['live', 'ended', 'failed', 'aborted', 'lapsed'];
const RANGE_ENTRIES = '2048';

/** The keys of one stream. */
export class StreamKeys {
  readonly dataKey: string;
  readonly abortKey: string;
  readonly #metaKey: string;

  /** @param reads The reads in flight, of every stream on this connection. */
  constructor(
    private readonly connection: Connection,
    private readonly reads: Map<string, Promise<unknown>>,
    prefix: string,
    private readonly key: string,
  ) {
    // A cluster hashes only what is between the braces. The word keeps that from being empty, whatever the key.
    const base = `${prefix}{stream:${key}}`;
    this.#metaKey = `${base}:meta`;
    this.dataKey = `${base}:data`;
    this.abortKey = `${base}:abort`;
  }

  /** Runs an action of the script. */
  async run(action: Action, id: string, rest: RedisCommand, signal?: AbortSignal): Promise<StoredState> {
    const keys = [this.#metaKey, this.dataKey, this.abortKey];
    const reply = await this.connection.send(
      ['EVALSHA', SCRIPT_SHA, '3', ...keys, action, id, ...rest],
      signal,
    );
    const [state, owner, length, lease, error] = (reply as Buffer[]).map(String);
    if (state === 'missing') throw this.missing();
    if (state === 'version') {
      throw this.error('ERR_STORAGE', `has format version ${owner}, not 1. Use a newer bytecatcher`);
    }
    if (!STATES.includes(state) || !/^\d+$/.test(length) || !(Number(lease) >= 1)) throw this.damaged();
    return { state, id: owner, length: Number(length), lease: Number(lease), error };
  }

  /** The state, perhaps as it was a moment before the call. */
  poll(): Promise<StoredState> {
    return this.#shared(this.#metaKey, () => this.run('look', '', []));
  }

  /** The entries that end within a stretch after `offset`. IDs are offsets, so that limits the reply's size. */
  entriesNear(offset: number, bytes: number): Promise<Entry[]> {
    const read = (): Promise<Entry[]> => this.#range(offset, `${offset + bytes}`, RANGE_ENTRIES);
    return this.#shared(`${this.dataKey}${offset}+${bytes}`, read);
  }

  /** The first entry after `offset`, however far on, or none. */
  entryAfter(offset: number): Promise<Entry[]> {
    return this.#range(offset, '+', '1');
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

  missing(): CatcherError {
    return this.error('ERR_NOT_FOUND', 'was never published, has expired, or was lost by Redis');
  }

  damaged(): CatcherError {
    const why = 'Redis has lost a part of it, or something else wrote to its keys';
    return this.error('ERR_STORAGE', `is damaged: ${why}. Delete ${this.#metaKey}, :data and :abort`);
  }

  error(code: CatcherErrorCode, what: string, details?: { oldest?: number; limit?: number }): CatcherError {
    return new CatcherError(code, `The stream ${describe(this.key)} ${what}.`, details);
  }

  async #range(offset: number, last: string, count: string): Promise<Entry[]> {
    return parseEntries(
      await this.connection.send(['XRANGE', this.dataKey, `${offset}-1`, last, 'COUNT', count]),
    );
  }

  /** Readers that are level with each other share one request. */
  #shared<T>(name: string, read: () => Promise<T>): Promise<T> {
    const result = this.reads.get(name) ?? read().finally(() => this.reads.delete(name));
    this.reads.set(name, result);
    return result as Promise<T>;
  }
}
