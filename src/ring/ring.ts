import { Channel } from '../channel/channel.js';
import { stateOf } from '../channel/seats.js';
import { Shareable } from '../channel/shareable.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { createChannel, layoutOf, type Parts, partsOf, RING } from './layout.js';
import { type RingOptions, type RingReaderOptions, readerSettingsOf, shapeOf } from './options.js';
import { Reader, type RingReader } from './reader.js';
import { type RingWriter, Writer } from './writer.js';

/** Opens a ring in another thread, with `Ring.attach`. */
export type RingHandle = Handle<'Ring'>;

/**
 * Fixed-size items in fixed memory, from one writer to many readers in any thread. Every reader sees every
 * item. Counts and positions are in items.
 *
 * @example
 * const ring = Ring.create({ capacity: 48_000, itemSize: 4 });
 * new Worker(script, { workerData: ring.share() }); // there: Ring.attach(workerData).reader()
 * const writer = ring.writer();
 * await writer.write(samples);
 * await writer.end();
 */
export class Ring extends Shareable<'Ring'> {
  readonly capacity: number;
  readonly itemSize: number;
  readonly #parts: Parts;

  static {
    inspectAs(Ring, 'Ring', (ring) => ({
      capacity: ring.capacity,
      itemSize: ring.itemSize,
      readerCount: ring.readerCount,
      state: stateOf(ring.#parts.channel),
    }));
  }

  private constructor(channel: Parts['channel']) {
    super('Ring', channel);
    this.capacity = channel.settings.capacity;
    this.itemSize = channel.settings.itemSize;
    this.#parts = partsOf(channel);
  }

  static create(options: RingOptions): Ring {
    const { memory, ...shape } = shapeOf(options);
    return new Ring(createChannel(shape, memory));
  }

  /** Opens a ring from what `share()` returned, in any thread. */
  static attach(handle: RingHandle): Ring {
    return new Ring(Channel.attach(RING, handle));
  }

  /**
   * The size of the `SharedArrayBuffer` that a ring with these options takes.
   *
   * @example
   * Ring.create({ ...options, memory: new SharedArrayBuffer(Ring.bytesNeeded(options)) });
   */
  static bytesNeeded(options: RingOptions): number {
    return layoutOf(shapeOf(options)).end;
  }

  /** Open readers, in all threads. */
  get readerCount(): number {
    return this.#parts.channel.readerCount;
  }

  /** The ring's one writer. Any thread may take it. */
  writer(): RingWriter {
    return new Writer(this.#parts);
  }

  reader(options?: RingReaderOptions): RingReader {
    return new Reader(this.#parts, readerSettingsOf(options, this.#parts.channel.settings));
  }

  /**
   * A handle for `Ring.attach` in another thread. Make one for each worker. Under `'wait'` it holds the oldest
   * item until its first reader or writer opens, or until it is released.
   */
  override share(): RingHandle {
    const { channel, progress } = this.#parts;
    if (channel.settings.whenFull === 'drop-oldest') return channel.share();
    return channel.share((place) => progress.join(place, channel.places, 'oldest', 0));
  }
}
