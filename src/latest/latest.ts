import { Channel } from '../channel/channel.js';
import { Codec, checkItemOptions, type ItemInput, type ItemOptions } from '../channel/codec.js';
import { stateOf } from '../channel/endpoints.js';
import { Shareable } from '../channel/shareable.js';
import { integer } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { LATEST, type LatestChannel, LatestProtocol, MAX_READERS } from './protocol.js';
import { LatestReader } from './reader.js';
import { LatestWriter } from './writer.js';

/** Options of `Latest.create`. */
export interface LatestOptions extends ItemOptions {
  /** How many readers may be open at once, in all threads. Default: 16. */
  maxReaders?: number | undefined;
}

/** The one option of `Latest.create` that depends on the type of the values. */
export interface LatestInitial<T> {
  /** The value before the first that is published. Its version is 0. */
  initial?: ItemInput<T> | undefined;
}

/** Opens a `Latest` in another thread, with `Latest.attach`. */
export type LatestHandle = Handle<'Latest'>;

const CHECKS = { maxReaders: integer(1, MAX_READERS), initial: (value: unknown) => value };

/**
 * Holds only the newest value, for readers in any thread. Neither side ever waits for the other.
 *
 * @example
 * const progress = Latest.create<{ done: number }>({ maxItemBytes: 64, codec: 'structured' });
 * const writer = progress.writer();
 * writer.publish({ done: 3 });
 * progress.reader().current(); // { value: { done: 3 }, version: 1 }
 */
export class Latest<T = Buffer> extends Shareable<'Latest'> {
  readonly #channel: LatestChannel;

  static {
    inspectAs(Latest, 'Latest', (latest) => ({
      readers: latest.#channel.readerCount,
      state: stateOf(latest.#channel),
    }));
  }

  private constructor(channel: LatestChannel) {
    super('Latest', channel);
    this.#channel = channel;
  }

  /** A new buffer for any value that `v8.serialize` takes. All its memory is reserved now. */
  static create<T = unknown>(options: LatestOptions & LatestInitial<T> & { codec: 'structured' }): Latest<T>;
  /** A new buffer, for bytes unless `codec` says otherwise. All its memory is reserved now. */
  static create<T = Buffer>(options: LatestOptions & LatestInitial<NoInfer<T>>): Latest<T>;
  static create<T>(options: LatestOptions): Latest<T> {
    const { maxReaders = 16, maxItemBytes, codec, initial } = checkItemOptions(options, CHECKS);
    const first = initial === undefined ? undefined : new Codec({ maxItemBytes, codec }).encode(initial);
    const memory = LatestProtocol.allocate(maxReaders, maxItemBytes);
    const channel = Channel.create(LATEST, { memory, maxReaders, maxItemBytes, codec });
    if (first) {
      const protocol = new LatestProtocol(channel);
      protocol.cells.write(protocol.nextCell(), first);
      protocol.publish();
    }
    return new Latest(channel);
  }

  /** Opens what `share()` returned, in any thread. */
  static attach<T = Buffer>(handle: LatestHandle): Latest<T> {
    return new Latest(Channel.attach(LATEST, handle));
  }

  /** Opens the one writer, in any thread. A second is a `TypeError`. */
  writer(): LatestWriter<T> {
    return new LatestWriter(this.#channel);
  }

  /** Opens a reader, which has seen no value yet. */
  reader(): LatestReader<T> {
    return new LatestReader(this.#channel);
  }
}
