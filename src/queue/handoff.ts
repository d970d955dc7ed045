import { Channel } from '../channel/channel.js';
import { checkItemOptions, type ItemOptions } from '../channel/codec.js';
import { stateOf } from '../channel/endpoints.js';
import { Shareable } from '../channel/shareable.js';
import { integer } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { HANDOFF, type HandoffChannel, Mailboxes } from './mailboxes.js';
import { Receiver } from './receiver.js';
import { Sender } from './sender.js';

/** Options of `Handoff.create`. */
export interface HandoffOptions extends ItemOptions {
  /** How many receivers may be open at once, in all threads. */
  maxReceivers: number;
}

/** Opens a handoff in another thread, with `Handoff.attach`. */
export type HandoffHandle = Handle<'Handoff'>;

const CHECKS = { maxReceivers: integer(1, 2 ** 20) };

/**
 * Now or never: gives each item to a receiver that is idle at that moment, in any thread, and stores nothing.
 *
 * @example
 * const handoff = Handoff.create({ maxReceivers: 4, maxItemBytes: 1024 });
 * const sender = handoff.sender();
 * if (sender.offer(job)) sender.wakeAll();
 * else runHere(job);
 */
export class Handoff<T = Buffer> extends Shareable<'Handoff'> {
  readonly #channel: HandoffChannel;

  static {
    inspectAs(Handoff, 'Handoff', (handoff) => ({
      receivers: handoff.#channel.readerCount,
      state: stateOf(handoff.#channel),
    }));
  }

  private constructor(channel: HandoffChannel) {
    super('Handoff', channel);
    this.#channel = channel;
  }

  /** A new handoff for any value that `v8.serialize` takes. All its memory is reserved now. */
  static create<T = unknown>(options: HandoffOptions & { codec: 'structured' }): Handoff<T>;
  /** A new handoff, for bytes unless `codec` says otherwise. All its memory is reserved now. */
  static create<T = Buffer>(options: HandoffOptions): Handoff<T>;
  static create<T>(options: HandoffOptions): Handoff<T> {
    const { maxReceivers, maxItemBytes, codec } = checkItemOptions(options, CHECKS);
    const maxReaders = CHECKS.maxReceivers(maxReceivers, 'maxReceivers');
    const memory = Mailboxes.allocate(maxReaders, maxItemBytes);
    return new Handoff(Channel.create(HANDOFF, { memory, maxReaders, maxItemBytes, codec }));
  }

  /** Opens what `share()` returned, in any thread. */
  static attach<T = Buffer>(handle: HandoffHandle): Handoff<T> {
    return new Handoff(Channel.attach(HANDOFF, handle));
  }

  /** Opens the one sender, in any thread. A second is a `TypeError`. */
  sender(): Sender<T> {
    return new Sender(this.#channel);
  }

  /**
   * Opens a receiver, for use in this thread. It is offered items only while one of its calls is waiting.
   *
   * @example
   * for await (const job of handoff.receiver()) run(job);
   */
  receiver(): Receiver<T> {
    return new Receiver(this.#channel);
  }
}
