import { Codec, type Input } from '../channel/codec.js';
import type { WriterSeat } from '../channel/seats.js';
import type { WritingSide } from '../channel/shareable.js';
import { type HandoffChannel, Mailboxes } from './mailboxes.js';

/** The one sender of a `Handoff`. None of its calls waits. */
export class Sender<T = Buffer> implements WritingSide {
  readonly #mailboxes: Mailboxes;
  readonly #codec: Codec<T>;
  readonly #seat: WriterSeat;

  /** @internal */
  constructor(channel: HandoffChannel) {
    this.#mailboxes = new Mailboxes(channel);
    this.#codec = new Codec(channel.settings);
    this.#seat = channel.openWriter(this);
  }

  /**
   * Copies `item` to a receiver that is waiting right now, and says whether there was one. It makes no system
   * call, so the receiver may sleep on until `wakeAll()`.
   *
   * @example
   * const refused = jobs.filter((job) => !sender.offer(job));
   * sender.wakeAll();
   */
  offer(item: Input<T>): boolean {
    const bytes = this.#codec.encode(item);
    this.#seat.assertOpen();
    return this.#mailboxes.deliver(bytes);
  }

  /** Wakes the receivers of the offers that were accepted since the last call, and no others. */
  wakeAll(): void {
    this.#mailboxes.wake();
  }

  /** Receivers get the offers that were accepted, and then the end. Rejects after a failure. */
  end(): Promise<void> {
    return this.#seat.end();
  }

  /** Receivers get the offers that were accepted, and then `reason`. */
  abort(reason?: unknown): void {
    this.#seat.abort(reason);
  }

  /** Before `end()`, this gives receivers `ERR_SOURCE_FAILED`. */
  [Symbol.dispose](): void {
    this.#seat.dispose();
  }
}
