import { Channel } from '../channel/channel.js';
import { stateOf } from '../channel/endpoints.js';
import { Shareable } from '../channel/shareable.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { createChannel, layoutOf, partsOf, RING, type RingParts } from './layout.js';
import { type RingOptions, type RingReaderOptions, readerSettingsOf, shapeOf } from './options.js';
import { type RingReader, SharedRingReader } from './reader.js';
import { type RingWriter, SharedRingWriter } from './writer.js';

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
  /** How many unread items the ring holds. */
  readonly capacity: number;
  /** Bytes in an item. */
  readonly itemSize: number;
  readonly #parts: RingParts;

  static {
    inspectAs(Ring, 'Ring', (ring) => ({
      capacity: ring.capacity,
      itemSize: ring.itemSize,
      readerCount: ring.readerCount,
      state: stateOf(ring.#parts.channel),
    }));
  }

  private constructor(channel: RingParts['channel']) {
    super('Ring', channel);
    this.capacity = channel.settings.capacity;
    this.itemSize = channel.settings.itemSize;
    this.#parts = partsOf(channel);
  }

  /**
   * A new ring. All its memory is allocated now.
   *
   * @example
   * const ring = Ring.create({ capacity: 48_000, itemSize: 4 });
   */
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

  /** Opens the one writer, in any thread. A ring has only one in its life: a second is a `TypeError`. */
  writer(): RingWriter {
    return new SharedRingWriter(this.#parts);
  }

  /**
   * Opens a reader, for use in this thread. Under `'wait'` it holds the writer back until it reads or closes.
   *
   * @example
   * using reader = ring.reader({ start: 'now' });
   */
  reader(options?: RingReaderOptions): RingReader {
    return new SharedRingReader(this.#parts, readerSettingsOf(options, this.#parts.channel.settings));
  }

  /**
   * A handle for `Ring.attach` in another thread. Make one for each worker. Under `'wait'` it holds the oldest
   * item until its first reader or writer opens, or until it is released.
   */
  override share(): RingHandle {
    const { channel, progress } = this.#parts;
    if (channel.settings.whenFull === 'drop-oldest') return channel.share();
    return channel.share((handleSlot) => progress.join(handleSlot, channel.handleSlots, 'oldest', 0));
  }
}
