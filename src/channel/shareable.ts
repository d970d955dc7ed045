import type { Handle } from '../threads/handle.js';
import { Channel } from './channel.js';

/** What every buffer in fixed shared memory can do. Any thread may call any of it. */
export abstract class Shareable<Kind extends string> implements Disposable {
  readonly #channel: Channel<Kind>;

  /** @internal */
  constructor(kind: Kind, channel: Channel<Kind>) {
    if (!(channel instanceof Channel)) throw new TypeError(`Use ${kind}.create or ${kind}.attach, not new.`);
    this.#channel = channel;
  }

  /** Nothing more will be written: the writing side has ended or failed. There may still be data to read. */
  get ended(): boolean {
    return this.#channel.outcome.settled;
  }

  /**
   * A handle for `attach` in another thread. Make one for each worker.
   *
   * @example
   * new Worker(script, { workerData: buffer.share() });
   */
  share(): Handle<Kind> {
    return this.#channel.share();
  }

  /**
   * Closes all that was opened through `handle`, as is needed after `worker.terminate()`. If that includes a
   * writing side that has not ended, readers get what is stored and then `ERR_SOURCE_FAILED`.
   */
  release(handle: Handle<Kind>): void {
    this.#channel.release(handle);
  }

  /** Fails the stream, unless it has ended. Readers get what is stored, and then `reason`. */
  abort(reason?: unknown): void {
    this.#channel.abort(reason);
  }

  /**
   * Closes the buffer now, in every thread: waiting and later calls get `ERR_CLOSED`. On an attached buffer it
   * closes only what was opened through that object.
   */
  close(): void {
    this.#channel.close();
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
