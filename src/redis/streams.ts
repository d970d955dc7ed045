import type { Catcher } from '../catcher/catcher.js';
import {
  abortSignal,
  checkOptions,
  count,
  integer,
  integerOrInfinity,
  kind,
  milliseconds,
} from '../checks.js';
import { closedError, toFailure } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { REMOTE, type RemoteStream } from '../remote.js';
import { ignore } from '../sources/foreign.js';
import type { Source } from '../sources/source.js';
import { sleep, stoppable, unlessAborted } from '../stoppable.js';
import { now } from '../threads/clock.js';
import { driverOf, type RedisClient } from './clients/driver.js';
import { ENTRY_BYTES } from './entry.js';
import { encodeFailure } from './failure.js';
import { type StoredState, StreamKeys } from './keys.js';
import { Publication, type PublishLimits } from './publication.js';
import { pollPause, read } from './read.js';
import { SCRIPT } from './script.js';
import { Router } from './transport/router.js';
import { SharedXread } from './xread.js';

/** The options of `new RedisStreams`. */
export interface RedisStreamsOptions {
  /** What the name of every Redis key and channel starts with. Default: `'bytecatcher:'`. */
  prefix?: string | undefined;
  /** How long a stream is kept after its end, in ms. Default: a day. */
  ttl?: number | undefined;
  /**
   * How long a publisher may be cut off, or Redis out of reach or full, in ms. Readers learn of a dead publisher
   * somewhat later than that. Default: 15 seconds.
   */
  lease?: number | undefined;
  /** A stream that grows past this fails with `ERR_FULL`. Default: 256 MiB. */
  maxBytes?: number | undefined;
}

/** The options of `RedisStreams.open`. */
export interface OpenOptions {
  /** The offset to begin at; it may lie ahead. Default: 0. */
  start?: number | undefined;
  /** How long to wait for the key to be published, in ms or `Infinity`, before `ERR_NOT_FOUND`. Default: 0. */
  wait?: number | undefined;
  /** Aborting fails the call, or the reading, with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/**
 * One reading of a stream. Like a generator, it can be looped over once: a second loop gets only what the first
 * has not taken, so open it again for each reader. Other readers may get the same chunks, so do not write to them.
 * `send` and `respond` take it for any number of requests, and fetch what each asks for, whatever `start` was.
 */
export interface RedisStream extends AsyncIterableIterator<Buffer> {
  /** The same on every machine, and another if the key is used again. It is the ETag over HTTP. */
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
const OPEN_CHECKS = { start: count, wait: milliseconds, signal: abortSignal };

/** A short lease is for noticing a dead publisher soon. A busy Redis should not fail everyone because of it. */
const MIN_TIMEOUT_MS = 2000;
const FETCH_BYTES = 1024 * 1024;
const OLD_PUBLISHER_MS = 500;

/**
 * Byte streams in Redis, published on one machine and read on any, live or after the end. It opens two connections
 * to each master with the options that `client` was made with, and sends nothing through `client` itself. So a
 * later `client.select()` has no effect on it.
 *
 * @example
 * const streams = new RedisStreams(client);
 * await streams.publish('job:42', spawn('make'));
 * const copy = Catcher.from(await streams.open('job:42'));
 */
export class RedisStreams implements AsyncDisposable {
  readonly #prefix: string;
  readonly #limits: PublishLimits;
  readonly #router: Router;
  readonly #xread: SharedXread;
  readonly #sharedRequests = new Map<string, Promise<unknown>>();
  readonly #publications = new Map<Publication, Promise<void>>();
  /** The keys that `publish` is creating. A call that follows it must not overtake it, and find nothing. */
  readonly #creations = new Map<string, Promise<unknown>>();
  #closing: Promise<void> | undefined;

  static {
    inspectAs(RedisStreams, 'RedisStreams', (streams) => ({
      prefix: streams.#prefix,
      publishing: streams.#publications.size,
      closed: streams.#closing !== undefined,
    }));
  }

  /** It connects when it is first used, and keeps the process alive only while a call or a reader waits. */
  constructor(client: RedisClient, options?: RedisStreamsOptions) {
    const driver = driverOf(client);
    const { prefix = 'bytecatcher:', ...limits } = checkOptions(options, CHECKS);
    this.#prefix = driver.keyPrefix + prefix;
    this.#limits = { ttl: 86_400_000, lease: 15_000, maxBytes: 256 * 1024 * 1024, ...limits };
    this.#router = new Router(driver, Math.max(this.#limits.lease, MIN_TIMEOUT_MS), [
      'SCRIPT',
      'LOAD',
      SCRIPT,
    ]);
    this.#xread = new SharedXread(this.#router, this.#prefix);
  }

  /**
   * Stores `source` under a new key. It settles only with the stream: it resolves once a clean end is stored, and
   * rejects once a failure is. A key in use is `ERR_EXISTS`.
   *
   * @example
   * const { output } = await Catcher.spawn('make');
   * await streams.publish('job:42', output);
   */
  async publish(key: string, source: Catcher<unknown> | Source): Promise<void> {
    const publication = new Publication(this.#keys(key), this.#limits, source);
    const done = publication.run().finally(() => this.#publications.delete(publication));
    this.#publications.set(publication, done);
    const created: Promise<unknown> = publication.creation.catch(ignore).then(() => {
      if (this.#creations.get(key) === created) this.#creations.delete(key);
    });
    this.#creations.set(key, created);
    return done;
  }

  /**
   * The bytes from `start` on, stored and then live, and then the end or the failure. An unknown key is
   * `ERR_NOT_FOUND`. Nothing is fetched or held until it is read.
   *
   * @example
   * for await (const chunk of await streams.open('job:42', { wait: 5000 })) process.stdout.write(chunk);
   */
  async open(key: string, options?: OpenOptions): Promise<RedisStream> {
    const { start = 0, wait = 0, signal } = checkOptions(options, OPEN_CHECKS);
    const keys = this.#keys(key);
    const since = now();
    await this.#created(key, signal);
    let stored = await keys.run('look', '', [], signal);
    while (stored.state === 'missing' && now() - since < wait) {
      await sleep(Math.min(pollPause(since), since + wait - now() + 1), signal);
      stored = await keys.run('look', '', [], signal);
    }
    const opened = keys.expect(stored);
    const plan = { start, end: Infinity, fetchBytes: FETCH_BYTES };
    const chunks = stoppable((stopped) => read(keys, opened, plan, stopped), signal);
    return Object.assign(chunks, { id: opened.id, [REMOTE]: remoteStream(keys, opened) });
  }

  /**
   * Cancels the publisher's source, wherever it runs. Readers get the stored bytes, and then `reason`. It does
   * nothing to a stream that is over, and an unknown key is `ERR_NOT_FOUND`.
   */
  async abort(key: string, reason?: unknown): Promise<void> {
    const keys = this.#keys(key);
    await this.#created(key);
    keys.expect(await keys.run('abort', '', [encodeFailure(toFailure(reason))]));
  }

  /**
   * Removes the stream, so that the key is free for a new one. If it is live, it is aborted first. Its publisher and
   * its readers get `ERR_NOT_FOUND`, and never bytes of the new stream. An unknown key is no error.
   */
  async delete(key: string): Promise<void> {
    const keys = this.#keys(key);
    await this.#created(key);
    const reason = encodeFailure(keys.error('ERR_NOT_FOUND', 'was deleted'));
    const { state, id, notify, error } = await keys.run('abort', '', [reason]);
    // A publisher of an older release stops its source only if it finds the aborted stream still there.
    if (!notify && error === reason) await sleep(OLD_PUBLISHER_MS);
    // By its ID, or a repeated request could remove a stream that was published since.
    if (state !== 'missing') await keys.run('delete', id, []);
  }

  /** Fails what this object is still publishing or reading, and closes the connections that it made. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    for (const publication of this.#publications.keys()) publication.stop(closedError('RedisStreams'));
    await Promise.allSettled(this.#publications.values());
    this.#router.close();
  }

  #created(key: string, signal?: AbortSignal): Promise<unknown> | undefined {
    const created = this.#creations.get(key);
    return created && unlessAborted(created, signal);
  }

  #keys(key: string): StreamKeys {
    if (this.#closing) throw closedError('RedisStreams');
    return new StreamKeys(
      this.#router,
      this.#sharedRequests,
      this.#xread,
      this.#prefix,
      checkKey(key, 'key'),
    );
  }
}

function remoteStream(keys: StreamKeys, opened: StoredState): RemoteStream {
  let known = opened;
  return {
    id: opened.id,
    async stat(signal) {
      known = keys.expect(await keys.run('look', '', ['oldest'], signal), opened.id);
      const { state, error, oldest, length } = known;
      const failure = state === 'live' || state === 'ended' ? undefined : keys.failure(state, error);
      const code = (failure as NodeJS.ErrnoException | undefined)?.code;
      const lost =
        state === 'lapsed' || code === 'ERR_STORAGE' || (state === 'aborted' && code === 'ERR_NOT_FOUND');
      return { oldest, length, ended: state !== 'live', failure, lost };
    },
    read: (start, end, signal) =>
      stoppable((stopped) => read(keys, known, { start, end, fetchBytes: ENTRY_BYTES }, stopped), signal),
  };
}
