import { MAX_TIMER_MS } from './exchange.js';
import { retryAfterOf } from './response.js';

const MAX_BACKOFF_MS = 5000;
/** To wait longer for a `Retry-After` would look like a hang. */
const MAX_RETRY_AFTER_MS = 600_000;
/** How Node's fetch gives up on a silent server. */
const SILENCE = ['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT'];

/** A status that a later request may not get. */
export class TransientStatus extends Error {
  readonly status: number;
  readonly retryAfter: number;

  constructor({ status, headers }: Response) {
    super(`the server answered ${status}`);
    this.status = status;
    this.retryAfter = retryAfterOf(headers);
  }
}

/** A body that stopped with no error and no new byte, and without proof that the stream ends there. */
export class EmptyResponse extends Error {
  constructor() {
    super('the response stopped before the end of the stream');
  }
}

export function isTransient(status: number): boolean {
  return status === 408 || status === 429 || status >= 500;
}

/** What the user can change about a status. */
export function remedyFor(status: number): string {
  if (status === 401 || status === 403) return 'Check the credentials in headers';
  if (status === 404) return 'Check the URL, and that the stream has not expired or been deleted';
  if (status === 410)
    return 'The stream is gone, or only those bytes are. A negative start gets any that are left';
  if (status === 505) {
    return 'A live stream needs HTTP/1.1 on every hop. In nginx, set proxy_http_version 1.1';
  }
  return isTransient(status) ? 'Check the server, or raise retries' : 'Check the URL and headers';
}

/** Counts the tries since the last new byte, and decides whether and when to make another. */
export class Retries {
  readonly #limit: number;
  readonly #countsSilence: boolean;
  #used = 0;

  constructor(limit: number, countsSilence: boolean) {
    this.#limit = limit;
    this.#countsSilence = countsSilence;
  }

  reset(): void {
    this.#used = 0;
  }

  /** Gives the ms to wait before the next try, or the reason to give up. */
  after(error: unknown): number | string {
    const root = rootCause(error);
    // A live stream may be quiet for hours, and only `idleTimeout` says that this one is not meant to be.
    if (!this.#countsSilence && SILENCE.includes(root?.code ?? '')) return 0;

    const { status = 500, retryAfter = 0 } = error instanceof TransientStatus ? error : {};
    const what = `${root?.message || root?.code || root}`.replace(/\.$/, '');
    // A stream that ends while a request waits for its next byte gives an empty response. Only one more can tell.
    const limit = error instanceof EmptyResponse ? Math.max(1, this.#limit) : this.#limit;
    if (++this.#used > limit) return `${limit} retries brought no new byte (${what}). ${remedyFor(status)}`;
    if (retryAfter > MAX_RETRY_AFTER_MS && limit < Infinity) {
      const seconds = Math.ceil(retryAfter / 1000);
      return `${what}, and asks for a pause of ${seconds} s. Try again then, or set retries to Infinity`;
    }
    // The random part keeps the clients of a server that restarts from all coming back at once.
    const backoff = Math.min(50 * 2 ** this.#used, MAX_BACKOFF_MS) * (1 - Math.random() / 2);
    return Math.min(retryAfter + backoff, MAX_TIMER_MS);
  }
}

/** fetch says only "fetch failed", and keeps the reason, such as a refused certificate, in `cause`. */
function rootCause(error: unknown): NodeJS.ErrnoException | undefined {
  return ((error as Error | undefined)?.cause ?? error) as NodeJS.ErrnoException | undefined;
}
