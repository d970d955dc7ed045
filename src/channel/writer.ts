import type { WriterEndpoint } from './endpoints.js';

/** How the writing side of a buffer finishes. Disposing of it before `end()` fails the stream. */
export interface WritingSide extends Disposable {
  /**
   * Ends the stream: at once, or after the pending calls if there are any. Readers get what is stored, and
   * then the end. It rejects if the stream has already failed.
   */
  end(): Promise<void>;

  /** Fails the stream now, and rejects the pending calls. Readers get what is stored, and then `reason`. */
  abort(reason?: unknown): void;
}

/**
 * How the writer of every buffer finishes. If it is garbage-collected before `end()` or `abort()`, the stream
 * fails.
 */
export abstract class ChannelWriter implements WritingSide {
  readonly #endpoint: WriterEndpoint;

  /** @internal */
  constructor(endpoint: WriterEndpoint) {
    this.#endpoint = endpoint;
    endpoint.closeWith(this);
  }

  /** Ends the stream after the pending calls. Readers get what is stored, and then the end. It rejects after a failure. */
  end(): Promise<void> {
    return this.#endpoint.end();
  }

  /** Fails the stream now, and rejects the pending calls. Readers get what is stored, and then `reason`. */
  abort(reason?: unknown): void {
    this.#endpoint.abort(reason);
  }

  /** Fails the stream with `ERR_SOURCE_FAILED`, unless `end()` has been called. */
  [Symbol.dispose](): void {
    this.#endpoint.dispose();
  }
}
