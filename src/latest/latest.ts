import { Channel } from '../channel/channel.js';
import { Codec, checkItemOptions, type Input, type ItemOptions } from '../channel/codec.js';
import { stateOf } from '../channel/seats.js';
import { Shareable } from '../channel/shareable.js';
import { integer } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { Board, LATEST, type LatestChannel, MAX_READERS } from './board.js';
import { LatestReader } from './reader.js';
import { LatestWriter } from './writer.js';

export interface LatestOptions extends ItemOptions {
  /** How many readers may be open at once, in all threads. Default: 16. */
  maxReaders?: number | undefined;
}

interface Initial<T> {
  /** The value before the first that is published. Its version is 0. */
  initial?: Input<T> | undefined;
}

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

  static create<T = unknown>(options: LatestOptions & Initial<T> & { codec: 'structured' }): Latest<T>;
  static create<T = Buffer>(options: LatestOptions & Initial<NoInfer<T>>): Latest<T>;
  static create<T>(options: LatestOptions): Latest<T> {
    const { maxReaders = 16, maxItemBytes, codec, initial } = checkItemOptions(options, CHECKS);
    const first = initial === undefined ? undefined : new Codec({ maxItemBytes, codec }).encode(initial);
    const memory = Board.allocate(maxReaders, maxItemBytes);
    const channel = Channel.create(LATEST, { memory, maxReaders, maxItemBytes, codec });
    if (first) {
      const board = new Board(channel);
      board.cells.write(board.draft(), first);
      board.publish();
    }
    return new Latest(channel);
  }

  /** Opens what `share()` returned, in any thread. */
  static attach<T = Buffer>(handle: LatestHandle): Latest<T> {
    return new Latest(Channel.attach(LATEST, handle));
  }

  /** Opens the one writer. */
  writer(): LatestWriter<T> {
    return new LatestWriter(this.#channel);
  }

  /** Opens a reader, which has seen no value yet. */
  reader(): LatestReader<T> {
    return new LatestReader(this.#channel);
  }
}
