import { Codec } from '../channel/codec.js';
import { readAsync, readSync } from '../channel/reading.js';
import type { ReaderSeat } from '../channel/seats.js';
import { inspectAs } from '../inspect.js';
import type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { IDLE } from '../threads/reader-table.js';
import { BUSY, FILLED, type HandoffChannel, Mailboxes } from './mailboxes.js';

/** Some tens of microseconds: about what it costs to fall asleep and be woken. */
const SPINS = 1000;

/** Takes items from a `Handoff`. It can be offered one only while one of its calls is waiting. */
export class Receiver<T = Buffer> implements AsyncIterable<T>, Disposable {
  readonly #mailboxes: Mailboxes;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #seat: ReaderSeat;

  static {
    inspectAs(Receiver, 'Receiver', (receiver) => ({
      waiting: !receiver.#seat.calls.idle,
      state: receiver.#seat.state,
    }));
  }

  /** @internal */
  constructor(channel: HandoffChannel) {
    this.#mailboxes = new Mailboxes(channel);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#seat = channel.openReader(this);
  }

  /**
   * Waits for an offer, and gives its item, or `null` at the end. If an offer was accepted before the signal
   * aborted, the call gives that item.
   *
   * @example
   * const job = await receiver.receive({ signal });
   */
  receive(options?: AsyncOptions): Promise<T | null> {
    return readAsync(this.#seat.calls, this.#attempt, options, this.#withdraw);
  }

  /** Like `receive`, but blocks the thread. An offer that was accepted before the timeout is given. */
  receiveSync(options?: SyncOptions): T | null {
    return readSync(this.#seat.calls, this.#attempt, options, this.#withdraw, SPINS);
  }

  /** Calls `receive` until the end, and closes the receiver when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new ReadIterator(this.#seat.calls, this, this.#attempt, this.#withdraw);
  }

  /** Frees the receiver's slot and rejects its pending calls, except one whose offer is already accepted. */
  close(): void {
    this.#seat.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  readonly #withdraw = (): boolean => this.#mailboxes.stopWaiting(this.#seat.slot);

  readonly #attempt = (): T | null | undefined => {
    const { slot } = this.#seat;
    const { role } = slot;
    if (role === IDLE) throw this.#seat.closedError();
    if (role !== FILLED) {
      if (!this.#outcome.settled) {
        if (role === BUSY) this.#mailboxes.startWaiting(slot);
        return undefined;
      }
      if (this.#withdraw()) return this.#seat.finish();
    }
    const copy = this.#mailboxes.collect(slot);
    if (!copy) throw this.#seat.closedError();
    return this.#codec.decode(copy);
  };
}
