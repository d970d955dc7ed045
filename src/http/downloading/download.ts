import {
  abortSignal,
  callback,
  checkOptions,
  integerOrInfinity,
  misuse,
  signedInteger,
} from '../../checks.js';
import { stoppable } from '../../stoppable.js';
import { headersOption } from '../headers-option.js';
import { takeTurns } from '../take-turns.js';
import type { Fetch } from './exchange.js';
import { Transfer } from './transfer.js';

/** The options of `download`. */
export interface DownloadOptions {
  /** The offset to begin at. `-N` begins N bytes before the end of what the server has now. Default: 0. */
  start?: number | undefined;
  /**
   * Sent with every request. With `start`, add an `If-Range` with the ETag or `Last-Modified` date that the
   * earlier bytes came with: the download then fails if the server has another stream.
   */
  headers?: RequestInit['headers'] | undefined;
  /** Called as `fetch(url, { headers, signal })`. Default: the global `fetch`. */
  fetch?: Fetch | undefined;
  /** How often to ask again without getting a new byte, or `Infinity`. Default: 8, over up to 17 seconds. */
  retries?: number | undefined;
  /**
   * A response that is silent for this many ms is asked for again. That counts against `retries`, so raise those
   * for a stream with long pauses. Default: none.
   */
  idleTimeout?: number | undefined;
  /** Aborting fails the download with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/**
 * The chunks of a download, for one loop: as with a generator, a second gets only what the first has not taken.
 * Leaving the loop, or calling `return()`, hangs up.
 */
export interface Download extends AsyncIterableIterator<Uint8Array> {
  /** The offset of the next byte. A negative `start` stays here until the server has answered. */
  readonly position: number;
  /**
   * The stream's ETag, once the server has answered with one. To resume in a later run, pass `position` as `start`
   * and this as an `If-Range` header. Without it, the rest of another stream would pass for the rest of this one.
   */
  readonly etag: string | undefined;
}

const CHECKS = {
  start: signedInteger,
  headers: headersOption,
  fetch: callback<Fetch>(),
  retries: integerOrInfinity(0),
  idleTimeout: integerOrInfinity(1),
  signal: abortSignal,
};

/**
 * The bytes at `url`, each once and in order, over as many connections as that takes. It ends only where the
 * server says that the stream does. Nothing is asked for until the first read. It runs in browsers too.
 *
 * @example
 * const log = Catcher.from(download('https://ci.example.com/jobs/42/log'));
 * @example
 * for await (const chunk of download(url, { start: -4096 })) process.stdout.write(chunk); // like tail -f
 */
export function download(url: string | URL, options?: DownloadOptions): Download {
  const {
    start = 0,
    headers = new Headers(),
    fetch = globalThis.fetch,
    retries = 8,
    idleTimeout = Infinity,
    signal,
  } = checkOptions(options, CHECKS);
  if (headers.has('range')) throw new TypeError('headers must not have range. Use the option start.');
  checkConditions(headers, start);
  const transfer = new Transfer(checkUrl(url), { start, headers, fetch, retries, idleTimeout });
  const chunks = stoppable((stopped) => takeTurns(transfer.run(stopped)), signal);
  return Object.defineProperties(chunks, {
    position: { get: () => transfer.position, enumerable: true },
    etag: { get: () => transfer.etag, enumerable: true },
  }) as Download;
}

/** A validator that was never saved gives a header with no value, or with the text of a missing one. */
function checkConditions(headers: Headers, start: number): void {
  for (const name of ['if-range', 'if-match', 'if-unmodified-since']) {
    const value = headers.get(name);
    if (value !== '' && value !== 'undefined' && value !== 'null') continue;
    if (start > 0)
      throw new TypeError(misuse(name, 'the ETag or date that the earlier bytes came with', value));
    headers.delete(name);
  }
}

function checkUrl(value: string | URL): URL {
  // In a browser, a relative URL means what it does to fetch.
  const { document, location } = globalThis as {
    document?: { baseURI: string };
    location?: { href: string };
  };
  const base = document?.baseURI ?? location?.href;
  const isUrl = typeof value === 'string' ? value !== '' : URL.canParse(`${value}`);
  const url = isUrl && URL.canParse(`${value}`, base) ? new URL(value, base) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new TypeError(misuse('url', 'an absolute http: or https: URL', value));
  }
  if (url.username || url.password) {
    throw new TypeError('url must not hold a user name or password. Pass an Authorization header instead.');
  }
  return url;
}
