import { CatcherError, type CatcherErrorCode, describe } from '../../errors.js';
import { sleep } from '../../stoppable.js';
import { isStrong } from '../validators.js';
import { Exchange, type Fetch } from './exchange.js';
import { DownloadProgress } from './progress.js';
import { codingOf, type Extent, isHttp2, partOf, reportsCuts, totalOf, wholeOf } from './response.js';
import { EmptyResponse, isTransient, Retries, remedyFor, TransientStatus } from './retries.js';

interface TransferOptions {
  readonly start: number;
  readonly headers: Headers;
  readonly fetch: Fetch;
  readonly retries: number;
  readonly idleTimeout: number;
}

/** What follows a response that did not fail: nothing, or at once a request that differs from the last. */
type NextStep = 'end' | 'ask again';

/** fetch passes any other coding on as it is, without a word. */
const DECODED = /^(gzip|x-gzip|deflate|br)$/i;

/** The requests of one download. */
export class Transfer {
  /** That of the response which the last bytes came in, or of the latest before there were any. Maybe weak. */
  etag: string | undefined;
  private readonly progress: DownloadProgress;
  private readonly retries: Retries;
  /** A range came compressed. Its offsets may count either form, and a part cannot be decoded. */
  private compressesRanges = false;
  /** How many 416s since the last new byte have not proved that the stream ends here. */
  private unclear416s = 0;
  /** The stream's length, if the last response with a body gave it. */
  private total: number | undefined;
  /** Where the last HTTP/2 body without a length stopped. */
  private stoppedAt: number | undefined;
  /** An error that asking again would not mend. Any other is taken for a broken connection. */
  private fatal: CatcherError | undefined;

  constructor(
    private readonly url: URL,
    private readonly options: TransferOptions,
  ) {
    this.progress = new DownloadProgress(options.start, options.headers);
    this.retries = new Retries(options.retries, options.idleTimeout < Infinity);
  }

  get position(): number {
    return this.progress.offset;
  }

  /** Yields the new part of every chunk, which is empty while it skips. */
  async *run(signal: AbortSignal): AsyncGenerator<Uint8Array, void> {
    for (;;) {
      try {
        if ((yield* this.attempt(signal)) === 'end') return;
      } catch (cause) {
        if ((this.fatal && cause === this.fatal) || signal.aborted) throw cause;
        const pause = this.retries.after(cause);
        if (typeof pause === 'string') {
          throw this.fail('ERR_SOURCE_FAILED', pause, { cause, status: (cause as TransientStatus)?.status });
        }
        await sleep(pause, signal);
      }
    }
  }

  private async *attempt(signal: AbortSignal): AsyncGenerator<Uint8Array, NextStep> {
    const { progress, options } = this;
    const exchange = new Exchange(signal, options.idleTimeout);
    try {
      const response = await exchange.request(options.fetch, this.url.href, this.requestHeaders());
      if (response.status === 416 && this.range()) return this.afterUnsatisfiable(response.headers);
      if (response.status !== 200 && response.status !== 206) throw this.errorFor(response);
      const extent = this.begin(response);
      if (!extent) return 'ask again';

      const before = progress.offset;
      const etag = response.headers.get('etag') ?? undefined;
      if (progress.resumeAt === before) this.etag = etag;
      let at = extent.first;
      for (let chunk = await exchange.read(); chunk; chunk = await exchange.read()) {
        if (at + chunk.length > extent.end) throw this.wrongRange(response);
        const fresh = progress.take(chunk, at);
        if (!fresh) throw this.changed();
        at += chunk.length;
        if (fresh.length > 0) {
          this.etag = etag;
          this.unclear416s = 0;
          this.retries.reset();
        }
        yield fresh;
      }

      if (at === extent.total) return this.endAt(at);
      if (response.status === 200 && extent.total === undefined) return this.afterUnsized(response, at);
      // A body that stops is no proof of the end: proxies, servers and fetch itself can all make a cut look
      // clean. The answer to the next request is.
      if (progress.offset > before) return 'ask again';
      throw new EmptyResponse();
    } finally {
      exchange.close();
    }
  }

  private requestHeaders(): Headers {
    const { etag } = this.progress;
    const range = this.range();
    const headers = new Headers(this.options.headers);
    headers.set('accept-encoding', 'identity');
    // A server would answer a weak ETag with the whole stream. `DownloadProgress` checks the user's value itself.
    headers.delete('if-range');
    if (range) headers.set('range', range);
    if (range && etag) headers.set('if-range', etag);
    return headers;
  }

  /** After an unclear 416 it starts one byte earlier, to get a response with full headers. After two, at 0. */
  private range(): string | undefined {
    const { resumeAt } = this.progress;
    if (this.compressesRanges) return undefined;
    if (this.unclear416s === 0) return resumeAt < 0 ? `bytes=${resumeAt}` : `bytes=${resumeAt}-`;
    return this.unclear416s === 1 && resumeAt > 0 ? `bytes=${resumeAt - 1}-` : undefined;
  }

  /** Checks the headers of a 200 or 206. It gives `undefined` if the body is of no use, but another may be. */
  private begin(response: Response): Extent | undefined {
    const { progress } = this;
    const { status, headers } = response;
    const coding = codingOf(headers);
    if (coding && !DECODED.test(coding)) {
      throw this.fail('ERR_SOURCE_FAILED', `it is compressed as ${describe(coding)}. Use gzip, br or none`);
    }
    if (status === 206 && !this.range()) throw this.wrongRange(response);
    if (status === 206 && coding) {
      this.compressesRanges = true;
      return undefined;
    }
    const asked = progress.resumeAt;
    if (!progress.begin(response)) throw this.changed();
    if (status === 206 && progress.resumeAt < asked) return undefined;

    const extent = status === 206 ? partOf(headers) : wholeOf(headers);
    if (!extent) throw this.wrongRange(response);
    if (progress.offset < 0) {
      if (status === 200 && extent.total === undefined) {
        const why = 'the server gives neither ranges nor a length, so its end is unknown';
        throw this.fail('ERR_SOURCE_FAILED', `${why}. Use a start of 0 or more`);
      }
      progress.startAt(Math.max(extent.first, (extent.total ?? 0) + progress.offset));
    }
    // A part that starts too early will do, but not one that leaves a gap.
    if (extent.first > progress.resumeAt) throw this.wrongRange(response);
    this.total = extent.total;
    return extent;
  }

  /** A 200 without a length has stopped at `at`, with no error. */
  private afterUnsized(response: Response, at: number): NextStep {
    if (reportsCuts(response)) return this.endAt(at);
    if (!isHttp2(response)) {
      const why = 'without a length, ranges or chunks on a kept-alive connection, a cut looks like the end';
      const remedy = response.type === 'cors' ? ', and expose Transfer-Encoding by CORS' : '';
      throw this.fail('ERR_UNEXPECTED_END', `${why}. Have the server send one of those${remedy}`);
    }
    // Node's fetch takes an HTTP/2 stream that the server has cancelled for a complete one. So the end is
    // where two responses stop.
    if (at === this.stoppedAt) return this.endAt(at);
    this.stoppedAt = at;
    if (at < this.progress.offset) throw new EmptyResponse();
    return 'ask again';
  }

  /** A 416 is the end if it gives the offset as the length, and is known to be about the same stream. */
  private afterUnsatisfiable(headers: Headers): NextStep {
    const { progress } = this;
    const { offset, resumeAt, etag } = progress;
    const total = totalOf(headers);
    if (total !== undefined) {
      if (resumeAt < offset || (etag && etag !== (headers.get('etag') ?? etag))) throw this.changed();
      // Some servers refuse to send the last N bytes of fewer than N.
      if (offset < 0) {
        progress.startAt(Math.max(0, total + offset));
        return 'ask again';
      }
      if (total < offset) return this.endAt(total);
      if (total === offset && total === (this.total ?? total) && progress.isConfirmed(headers)) {
        this.etag ??= headers.get('etag') ?? undefined;
        return 'end';
      }
    }
    this.unclear416s++;
    return 'ask again';
  }

  private errorFor(response: Response): Error {
    const { status, headers } = response;
    if (status === 412) return this.changed({ status });
    if (status === 502 && this.isFromStream(headers)) {
      const remedy =
        'Look there for the cause. With endAtFailure, it serves a failed source with a plain end';
      return this.fail(
        'ERR_SOURCE_FAILED',
        `its source failed on the server, or the rest was lost. ${remedy}`,
        { status },
      );
    }
    if (isTransient(status)) return new TransientStatus(response);
    const code = status === 404 || status === 410 ? 'ERR_NOT_FOUND' : 'ERR_SOURCE_FAILED';
    return this.fail(code, `the server answered ${status}. ${remedyFor(status)}`, { status });
  }

  /** Tells the 502 of `send` from that of a proxy that lost its server, whose error page may have an ETag too. */
  private isFromStream(headers: Headers): boolean {
    const etag = headers.get('etag');
    if (this.progress.etag) return etag === this.progress.etag;
    return isStrong(etag) && headers.get('cache-control') === 'no-store' && !headers.has('last-modified');
  }

  private endAt(total: number): NextStep {
    if (total === this.progress.offset) return 'end';
    throw this.fail('ERR_UNEXPECTED_END', `the server's stream has only ${total} bytes. Start again from 0`);
  }

  private changed(details?: { status: number }): CatcherError {
    return this.fail(
      'ERR_SOURCE_FAILED',
      'the server has another stream now. Start again from 0, without the old ETag or date',
      details,
    );
  }

  private wrongRange({ headers, type }: Response): CatcherError {
    const range = headers.get('content-range');
    const remedy =
      type === 'cors' && range === null
        ? 'Have the server name Content-Range and ETag in Access-Control-Expose-Headers'
        : 'Check how the server, and any proxy, handle Range';
    const why = `the response does not fit the request (Content-Range: ${describe(range)})`;
    return this.fail('ERR_SOURCE_FAILED', `${why}. ${remedy}`);
  }

  private fail(
    code: CatcherErrorCode,
    why: string,
    details?: { cause?: unknown; status?: number },
  ): CatcherError {
    // The query stays out, as it may hold a token. An error of the user's fetch may quote it too.
    const { origin, pathname, search } = this.url;
    const message = `Cannot download ${origin}${pathname} from offset ${this.position}: ${why}.`;
    this.fatal = new CatcherError(code, message.replaceAll(search, ''), details);
    return this.fatal;
  }
}
