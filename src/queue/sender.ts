import { Codec, type ItemInput } from '../channel/codec.js';
import type { WriterEndpoint } from '../channel/endpoints.js';
import { ChannelWriter } from '../channel/writer.js';
import { inspectAs } from '../inspect.js';
import { type HandoffChannel, Mailboxes } from './mailboxes.js';

/** The one sender of a `Handoff`. None of its calls waits. */
export class Sender<T = Buffer> extends ChannelWriter {
  readonly #mailboxes: Mailboxes;
  readonly #codec: Codec<T>;
  readonly #endpoint: WriterEndpoint;

  static {
    inspectAs(Sender, 'Sender', (sender) => ({ state: sender.#endpoint.state }));
  }

  /** @internal */
  constructor(channel: HandoffChannel) {
    const endpoint = channel.openWriter();
    super(endpoint);
    this.#mailboxes = new Mailboxes(channel);
    this.#codec = new Codec(channel.settings);
    this.#endpoint = endpoint;
  }

  /**
   * Copies `item` to a receiver that is waiting right now, and says whether there was one. It makes no system
   * call, so the receiver may sleep on until `wakeAll()`.
   *
   * @example
   * const refused = jobs.filter((job) => !sender.offer(job));
   * sender.wakeAll();
   */
  offer(item: ItemInput<T>): boolean {
    const bytes = this.#codec.encode(item);
    this.#endpoint.assertOpen();
    return this.#mailboxes.deliver(bytes);
  }

  /**
   * Wakes the receivers of the offers that were accepted since the last call. Despite its name, it wakes no
   * others.
   */
  wakeAll(): void {
    this.#mailboxes.wake();
  }
}
