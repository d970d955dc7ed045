import { Codec } from '../channel/codec.js';
import type { ReaderEndpoint } from '../channel/endpoints.js';
import { readAsync, readSync } from '../channel/reading.js';
import { inspectAs } from '../inspect.js';
import type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { IDLE } from '../threads/reader-table.js';
import { BUSY, FILLED, type HandoffChannel, Mailboxes } from './mailboxes.js';

/**
 * How often `receiveSync` tries before it sleeps. That takes some tens of microseconds, about what it costs to
 * sleep and be woken.
 */
const SPINS = 1000;

/** Takes items from a `Handoff`. It can be offered one only while one of its calls is waiting. */
export class Receiver<T = Buffer> implements AsyncIterable<T>, Disposable {
  readonly #mailboxes: Mailboxes;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #endpoint: ReaderEndpoint;

  static {
    inspectAs(Receiver, 'Receiver', (receiver) => ({
      waiting: !receiver.#endpoint.calls.idle,
      state: receiver.#endpoint.state,
    }));
  }

  /** @internal */
  constructor(channel: HandoffChannel) {
    this.#mailboxes = new Mailboxes(channel);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#endpoint = channel.openReader(this);
  }

  /**
   * Waits for an offer, and gives its item, or `null` at the end. If an offer was accepted before the signal
   * aborted, the call gives that item.
   *
   * @example
   * const job = await receiver.receive({ signal });
   */
  receive(options?: AsyncOptions): Promise<T | null> {
    return readAsync(this.#endpoint.calls, this.#attempt, options, this.#withdraw);
  }

  /** Like `receive`, but blocks the thread. An offer that was accepted before the timeout is given. */
  receiveSync(options?: SyncOptions): T | null {
    return readSync(this.#endpoint.calls, this.#attempt, options, this.#withdraw, SPINS);
  }

  /** Calls `receive` until the end, and closes the receiver when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new ReadIterator(this.#endpoint.calls, this, this.#attempt, this.#withdraw);
  }

  /** Frees the receiver's slot and rejects its pending calls, except one whose offer is already accepted. */
  close(): void {
    this.#endpoint.close();
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  readonly #withdraw = (): boolean => this.#mailboxes.stopWaiting(this.#endpoint.slot);

  readonly #attempt = (): T | null | undefined => {
    const { slot } = this.#endpoint;
    const { role } = slot;
    if (role === IDLE) throw this.#endpoint.closedError();
    if (role !== FILLED) {
      if (!this.#outcome.settled) {
        if (role === BUSY) this.#mailboxes.startWaiting(slot);
        return undefined;
      }
      if (this.#withdraw()) return this.#endpoint.finish();
    }
    const copy = this.#mailboxes.collect(slot);
    if (!copy) throw this.#endpoint.closedError();
    return this.#codec.decode(copy);
  };
}
