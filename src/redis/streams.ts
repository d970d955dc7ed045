import type { Catcher } from '../catcher/catcher.js';
import { abortSignal, checkOptions, count, integer, integerOrInfinity, kind } from '../checks.js';
import { closedError, toFailure } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { REMOTE, type RemoteStream } from '../remote.js';
import type { Source } from '../sources/source.js';
import { stoppable } from '../stoppable.js';
import { driverOf, type RedisClient } from './clients.js';
import { Connection } from './connection.js';
import { encodeFailure } from './failure.js';
import { StreamKeys } from './keys.js';
import { Publication, type PublishLimits } from './publication.js';
import { read } from './read.js';
import { SCRIPT } from './script.js';
import { BLOCK_MS, Tail } from './tail.js';

export interface RedisStreamsOptions {
  /** What the name of every Redis key starts with. Default: `'bytecatcher:'`. */
  prefix?: string | undefined;
  /** How long a stream is kept after its last write, in ms. Default: a day. */
  ttl?: number | undefined;
  /** How long a publisher may be silent, or Redis out of reach, in ms. Default: 15 seconds. */
  lease?: number | undefined;
  /** A stream that grows past this fails with `ERR_FULL`. Default: 256 MiB. */
  maxBytes?: number | undefined;
}

export interface OpenOptions {
  /** The offset to begin at; it may lie ahead. Default: 0. */
  start?: number | undefined;
  /** Aborting fails the call, or the reading, with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/** One reading of a stream. Other readers may get the same chunks, so do not write to them. */
export interface RedisStream extends AsyncIterableIterator<Buffer> {
  /** The same on every machine, and another if the key is used again. It makes a good `etag`. */
  readonly id: string;
}

// Half a surrogate pair has no UTF-8, so two such keys would be one in Redis.
const isText = (value: unknown): value is string => typeof value === 'string' && value.isWellFormed();
const checkKey = kind<string>('a well-formed string that is not empty', (key) => isText(key) && key !== '');
const CHECKS = {
  prefix: kind<string>('a well-formed string without braces', (text) => isText(text) && !/[{}]/.test(text)),
  ttl: integer(1, 2 ** 48),
  lease: integer(1, 2 ** 30),
  maxBytes: integerOrInfinity(1),
};
const OPEN_CHECKS = { start: count, signal: abortSignal };

/** A short lease is for noticing a dead publisher soon. A busy Redis should not fail everyone because of it. */
const MIN_TIMEOUT_MS = 2000;

/**
 * Byte streams in Redis, published on one machine and read on any, live or after the end. It opens at most two
 * connections, with the settings of `client`, and sends nothing through `client` itself.
 *
 * @example
 * const streams = new RedisStreams(client);
 * await streams.publish('job:42', spawn('make'));
 * const copy = Catcher.from(await streams.open('job:42'));
 */
export class RedisStreams implements AsyncDisposable {
  readonly #prefix: string;
  readonly #limits: PublishLimits;
  readonly #commands: Connection;
  readonly #blocking: Connection;
  readonly #tail: Tail;
  readonly #reads = new Map<string, Promise<unknown>>();
  readonly #publications = new Map<Publication, Promise<void>>();
  #closing: Promise<void> | undefined;

  static {
    inspectAs(RedisStreams, 'RedisStreams', (streams) => ({
      prefix: streams.#prefix,
      publishing: streams.#publications.size,
      closed: streams.#closing !== undefined,
    }));
  }

  constructor(client: RedisClient, options?: RedisStreamsOptions) {
    const driver = driverOf(client);
    const { prefix = 'bytecatcher:', ...limits } = checkOptions(options, CHECKS);
    this.#prefix = driver.keyPrefix + prefix;
    this.#limits = { ttl: 86_400_000, lease: 15_000, maxBytes: 256 * 1024 * 1024, ...limits };
    const timeout = Math.max(this.#limits.lease, MIN_TIMEOUT_MS);
    this.#commands = new Connection(driver, timeout, ['SCRIPT', 'LOAD', SCRIPT]);
    this.#blocking = new Connection(driver, timeout + BLOCK_MS);
    this.#tail = new Tail(this.#blocking, this.#commands, this.#prefix);
  }

  /** Stores `source` under a new key. It resolves once a clean end is stored, and rejects once a failure is. */
  async publish(key: string, source: Catcher<unknown> | Source): Promise<void> {
    const publication = new Publication(this.#store(key), this.#tail, this.#limits, source);
    const done = publication.run().finally(() => this.#publications.delete(publication));
    this.#publications.set(publication, done);
    return done;
  }

  /** The bytes from `start` on, stored and then live, and then the end or the failure. */
  async open(key: string, options?: OpenOptions): Promise<RedisStream> {
    const { start = 0, signal } = checkOptions(options, OPEN_CHECKS);
    const store = this.#store(key);
    const state = await store.run('look', '', [], signal);
    let known = state;
    const part = (start: number, end: number, fetchBytes: number, signal: AbortSignal | undefined) =>
      stoppable((stopped) => read(store, this.#tail, known, { start, end, fetchBytes }, stopped), signal);
    const remote: RemoteStream = {
      id: state.id,
      read: (start, end, signal) => part(start, end, 64 * 1024, signal),
      async stat(signal) {
        const current = await store.run('look', '', [], signal);
        if (current.id !== state.id) throw store.missing();
        known = current;
        const [first] = await store.entryAfter(0);
        const ended = current.state !== 'live';
        return {
          oldest: first ? first.offset - (first.kind === 'bytes' ? (first.value?.length ?? 0) : 0) : 0,
          length: current.length,
          ended,
          failure:
            ended && current.state !== 'ended' ? store.failure(current.state, current.error) : undefined,
        };
      },
    };
    return Object.assign(part(start, Infinity, 1024 * 1024, signal), { id: state.id, [REMOTE]: remote });
  }

  /** Cancels the publisher's source, wherever it runs. Readers get the stored bytes, and then `reason`. */
  async abort(key: string, reason?: unknown): Promise<void> {
    await this.#store(key).run('abort', '', [encodeFailure(toFailure(reason))]);
  }

  /** Fails what this object is still publishing or reading, and closes the connections that it made. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    for (const publication of this.#publications.keys()) publication.stop(closedError('RedisStreams'));
    await Promise.allSettled(this.#publications.values());
    this.#commands.close();
    this.#blocking.close();
    this.#tail.release();
  }

  #store(key: string): StreamKeys {
    if (this.#closing) throw closedError('RedisStreams');
    return new StreamKeys(this.#commands, this.#reads, this.#prefix, checkKey(key, 'key'));
  }
}
