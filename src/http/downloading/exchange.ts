import { unlessAborted } from '../../stoppable.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, setTimeout } from '../../threads/clock.js';

/** The part of `fetch` that `download` calls. */
export type Fetch = (url: string, init: RequestInit) => Response | Promise<Response>;

/** A longer timer would fire at once. */
export const MAX_TIMER_MS: number = 2 ** 31 - 1;

/**
 * One request and its response. Each wait ends at `signal` or after `idleTimeout`, even if the user's `fetch`
 * ignores its signal.
 */
export class Exchange {
  /** Each request has its own, because fetch leaves a listener on every signal that it is given. */
  readonly #stop = new AbortController();
  readonly #forget: () => void;
  readonly #idleTimeout: number;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;

  constructor(signal: AbortSignal, idleTimeout: number) {
    signal.throwIfAborted();
    this.#forget = onAbort(signal, () => this.#abort(signal.reason));
    this.#idleTimeout = idleTimeout;
  }

  request(fetch: Fetch, url: string, headers: Headers): Promise<Response> {
    const { signal } = this.#stop;
    const pending = Promise.resolve(fetch(url, { headers, signal })).then((response) => {
      this.#reader = response.body?.getReader();
      if (signal.aborted) this.close();
      return response;
    });
    return this.#wait(pending);
  }

  /** The next chunk of the body, or `undefined` once the body has stopped. */
  async read(): Promise<Uint8Array | undefined> {
    return this.#reader && (await this.#wait(this.#reader.read())).value;
  }

  close(): void {
    this.#forget();
    this.#reader?.cancel().catch(() => {});
  }

  #abort(reason: unknown): void {
    this.#stop.abort(reason);
    this.close();
  }

  /** The timer runs only here, so the time that the user takes over a chunk is not the server's silence. */
  #wait<T>(pending: Promise<T>): Promise<T> {
    const result = unlessAborted(pending, this.#stop.signal);
    const ms = this.#idleTimeout;
    if (ms > MAX_TIMER_MS) return result;
    const timer = setTimeout(
      () => this.#abort(new Error(`nothing came within the idleTimeout of ${ms} ms`)),
      ms,
    );
    return result.finally(() => clearTimeout(timer));
  }
}
