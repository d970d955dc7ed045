import { Codec, type Input } from '../channel/codec.js';
import type { WriterSeat } from '../channel/seats.js';
import { ChannelWriter } from '../channel/writer.js';
import { inspectAs } from '../inspect.js';
import { type HandoffChannel, Mailboxes } from './mailboxes.js';

/** The one sender of a `Handoff`. None of its calls waits. */
export class Sender<T = Buffer> extends ChannelWriter {
  readonly #mailboxes: Mailboxes;
  readonly #codec: Codec<T>;
  readonly #seat: WriterSeat;

  static {
    inspectAs(Sender, 'Sender', (sender) => ({ state: sender.#seat.state }));
  }

  /** @internal */
  constructor(channel: HandoffChannel) {
    const seat = channel.openWriter();
    super(seat);
    this.#mailboxes = new Mailboxes(channel);
    this.#codec = new Codec(channel.settings);
    this.#seat = seat;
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
}
