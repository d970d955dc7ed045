import { abortSignal, callback, checkOptions, count, integerOrInfinity, misuse } from '../../checks.js';
import { CatcherError, type CatcherErrorCode, describe } from '../../errors.js';
import { sleep, stoppable } from '../../stoppable.js';
import { headersOption } from '../serving/options.js';
import { DownloadProgress } from './progress.js';

type Fetch = (url: string, init: RequestInit) => Response | Promise<Response>;

export interface DownloadOptions {
  /** The offset to begin at. Default: 0. */
  start?: number | undefined;
  /** Sent with every request. An `If-Range` names the ETag that the bytes before `start` came with. */
  headers?: RequestInit['headers'] | undefined;
  /** Default: the global `fetch`. */
  fetch?: Fetch | undefined;
  /** How often to ask again without getting a new byte. Default: 8, which takes up to 17 seconds. */
  retries?: number | undefined;
  /** Aborting fails the download with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

const CHECKS = {
  start: count,
  headers: headersOption,
  fetch: callback<Fetch>(),
  retries: integerOrInfinity(0),
  signal: abortSignal,
};

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
/** Node's fetch gives up after five minutes of silence, which is no fault in a live stream. */
const SILENCE_CODES = ['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT'];
/** fetch passes any other coding on as it is, without a word. */
const DECODED = /^(gzip|x-gzip|deflate|br)$/i;

/**
 * The bytes at `url`, each once and in order, over as many connections as that takes. It ends only where the
 * server says that the stream does. Nothing is asked for until the first read.
 *
 * @example
 * const log = Catcher.from(download('https://ci.example.com/jobs/42/log'));
 */
export function download(url: string | URL, options?: DownloadOptions): AsyncIterableIterator<Uint8Array> {
  const checked = checkOptions(options, CHECKS);
  const { start = 0, headers = new Headers(), fetch = globalThis.fetch, retries = 8, signal } = checked;
  if (headers.has('range')) throw new TypeError('headers must not have range. Use the option start.');
  const progress = new DownloadProgress(start, headers);
  const transfer = new Transfer(checkUrl(url), headers, fetch, progress);
  return stoppable((stopped) => transfer.run(retries, stopped), signal);
}

class Transfer {
  /** Cleared once a range came compressed: its offsets may count either form, and a part cannot be decoded. */
  private asksForRange = true;
  /** How many 416s have left the end in doubt since the last new byte. See `range`. */
  private doubts = 0;
  /** An error that asking again would not mend. Any other is taken for a broken connection. */
  private fatal: CatcherError | undefined;

  constructor(
    private readonly url: URL,
    private readonly headers: Headers,
    private readonly fetch: Fetch,
    private readonly progress: DownloadProgress,
  ) {}

  async *run(retries: number, signal: AbortSignal): AsyncGenerator<Uint8Array, void> {
    for (let breaks = 0; ; ) {
      const before = this.progress.offset;
      try {
        if (yield* this.attempt(signal)) return;
        breaks = 0;
      } catch (cause) {
        if (cause === this.fatal || signal.aborted) throw cause;
        if (this.progress.offset > before) breaks = 0;
        if (SILENCE_CODES.includes((cause as { cause?: { code: string } })?.cause?.code ?? '')) continue;
        if (++breaks > retries) {
          const why = `${retries} retries brought no new byte. Check the server, or raise retries`;
          throw this.fail('ERR_SOURCE_FAILED', why, { cause, status: (cause as CatcherError)?.status });
        }
        // The random part keeps the clients of a server that restarts from all coming back at once.
        await sleep(Math.min(50 * 2 ** breaks, 5000) * (1 - Math.random() / 2), signal);
      }
    }
  }

  /** Yields what is new in one response, and says whether that was the end of the stream. */
  private async *attempt(signal: AbortSignal): AsyncGenerator<Uint8Array, boolean> {
    const { progress, fetch } = this;
    const { offset: before, resumeAt } = progress;
    const response = await fetch(this.url.href, { headers: this.requestHeaders(), signal });
    const reader = response.body?.getReader();
    try {
      const { status, headers } = response;
      if (status !== 200 && status !== 206) return this.settle(response);
      const coding = headers.get('content-encoding')?.replace(/^identity$/i, '');
      if (coding && !DECODED.test(coding)) {
        throw this.fail('ERR_SOURCE_FAILED', `it is compressed as ${describe(coding)}. Use gzip, br or none`);
      }
      if (coding && status === 206 && this.asksForRange) {
        this.asksForRange = false;
        return false;
      }
      if (!progress.begin(response)) throw this.changed();
      if (status === 206 && progress.resumeAt < resumeAt) return false;

      const { first, end, total } = status === 206 ? this.partOf(headers) : wholeOf(headers, coding);
      let at = first;
      for (let step = await reader?.read(); step?.value; step = await reader?.read()) {
        if (at + step.value.length > end) throw this.wrongRange(headers);
        const fresh = progress.take(step.value, at);
        if (!fresh) throw this.changed();
        at += step.value.length;
        if (fresh.length === 0) continue;
        this.doubts = 0;
        yield fresh;
      }

      if (at === total) return this.endAt(at);
      if (status === 200 && total === undefined) {
        if (showsItsEnd(response)) return this.endAt(at);
        const why = 'without a length, ranges or chunks on a kept-alive connection, a cut looks like the end';
        throw this.fail('ERR_UNEXPECTED_END', `${why}. Have the server send one of those`);
      }
      // A body that stops is no proof of the end: proxies, servers and fetch itself can all make a cut look
      // clean. The answer to the next request is.
      if (status === 206 && progress.offset > before) return false;
      throw new Error('The response stopped before the end of the stream.');
    } finally {
      reader?.cancel().catch(() => {});
    }
  }

  private requestHeaders(): Headers {
    const { etag } = this.progress;
    const range = this.range();
    const headers = new Headers(this.headers);
    headers.set('accept-encoding', 'identity');
    // A server would answer a weak ETag with the whole stream. `DownloadProgress` checks the user's value itself.
    headers.delete('if-range');
    if (range) headers.set('range', range);
    if (range && etag) headers.set('if-range', etag);
    return headers;
  }

  /** After a doubtful 416 it asks for one byte more, to get a response with full headers, and then for all. */
  private range(): string | undefined {
    const first = this.progress.resumeAt - this.doubts;
    return this.asksForRange && this.doubts < 2 && first >= 0 ? `bytes=${first}-` : undefined;
  }

  /** The offsets of a 206. One that starts too early will do, but not one that leaves a gap. */
  private partOf(headers: Headers): Extent {
    const match = /^bytes (\d+)-(\d+)\/(?:(\d+)|\*)$/i.exec(headers.get('content-range') ?? '');
    if (!match || !this.range()) throw this.wrongRange(headers);
    const [first, end] = [Number(match[1]), Number(match[2]) + 1];
    const total = match[3] ? Number(match[3]) : undefined;
    const overlong = Number(headers.get('content-length')) > end - first || end > (total ?? Infinity);
    if (first > this.progress.resumeAt || overlong) throw this.wrongRange(headers);
    return { first, end, total };
  }

  /** Without bytes to send, the server has either nothing left or bad news. */
  private settle({ status, headers }: Response): boolean {
    const etag = headers.get('etag');
    const sameStream = etag === null || etag === (this.progress.etag ?? etag);
    const total = /^bytes \*\/(\d+)$/i.exec(headers.get('content-range') ?? '')?.[1];
    if (status === 412) throw this.changed({ status });
    if (status === 416 && this.range()) {
      const { offset, resumeAt } = this.progress;
      if (total && (!sameStream || resumeAt < offset)) throw this.changed();
      if (Number(total) < offset) return this.endAt(Number(total));
      if (Number(total) === offset && this.progress.isConfirmed(headers)) return true;
      this.doubts++;
      return false;
    }
    // A proxy that lost its server says 502 too, but without the stream's ETag.
    if (status === 502 && etag !== null && sameStream) {
      throw this.fail('ERR_SOURCE_FAILED', 'its source failed on the server', { status });
    }
    const why = `the server answered ${status}`;
    if (TRANSIENT_STATUSES.includes(status))
      throw Object.assign(new Error(`The try failed: ${why}.`), { status });
    throw this.fail(status === 404 || status === 410 ? 'ERR_NOT_FOUND' : 'ERR_SOURCE_FAILED', why, {
      status,
    });
  }

  private endAt(total: number): true {
    if (total === this.progress.offset) return true;
    throw this.fail('ERR_UNEXPECTED_END', `the server's stream has only ${total} bytes. Start again from 0`);
  }

  private changed(details?: { status: number }): CatcherError {
    return this.fail('ERR_SOURCE_FAILED', 'the server has another stream now. Start again from 0', details);
  }

  private wrongRange(headers: Headers): CatcherError {
    const range = describe(headers.get('content-range'));
    return this.fail('ERR_SOURCE_FAILED', `the response does not fit the request (Content-Range: ${range})`);
  }

  private fail(
    code: CatcherErrorCode,
    why: string,
    details?: { cause?: unknown; status?: number },
  ): CatcherError {
    // The query stays out, as it may hold a token.
    const what = `${this.url.origin}${this.url.pathname} from offset ${this.progress.offset}`;
    this.fatal = new CatcherError(code, `Cannot download ${what}: ${why}.`, details);
    return this.fatal;
  }
}

/** The offsets that a response covers, and the length of the whole stream if it gives that. */
interface Extent {
  first: number;
  end: number;
  total: number | undefined;
}

function wholeOf(headers: Headers, coding: string | undefined): Extent {
  const length = coding ? null : headers.get('content-length');
  return { first: 0, end: Infinity, total: length === null ? undefined : Number(length) };
}

/** Whether fetch would have reported a cut. Node 20's misses one in chunks that came with `Connection: close`. */
function showsItsEnd({ type, headers }: Response): boolean {
  // Bun gives the type 'default' to responses from the network too.
  const madeInThisProcess = type === 'default' && !headers.has('date');
  const chunked = /chunked/i.test(headers.get('transfer-encoding') ?? '');
  const closes = /close/i.test(headers.get('connection') ?? '');
  return madeInThisProcess || headers.has('content-length') || (chunked && !closes);
}

function checkUrl(value: string | URL): URL {
  const url = URL.canParse(`${value}`) ? new URL(value) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new TypeError(misuse('url', 'an absolute http: or https: URL', value));
  }
  if (url.username || url.password) {
    throw new TypeError('url must not hold a user name or password. Pass an Authorization header instead.');
  }
  return url;
}
