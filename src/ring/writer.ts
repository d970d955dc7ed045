import type { WriterEndpoint } from '../channel/endpoints.js';
import { ChannelWriter, type WritingSide } from '../channel/writer.js';
import { bytes, count, integer, integerOrInfinity, misuse, string } from '../checks.js';
import { CatcherError, wouldBlockError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { type AsyncOptions, promised, type SyncOptions, signalOf, timeoutOf } from '../threads/call-queue.js';
import type { RingParts } from './layout.js';
import { WritePosition } from './protocol.js';

/** Writes a ring, in the thread that opened it. */
export interface RingWriter extends WritingSide {
  /** The position of the next item. */
  readonly position: number;
  /** Items that can be written without waiting. Readers in other threads may already have made more room. */
  readonly spaceAvailable: number;

  /**
   * Copies whole items in, all at once. More than `capacity` go in by pieces, and can be cancelled only before
   * the first. Leave `bytes` unchanged until the call settles.
   */
  write(bytes: Uint8Array, options?: AsyncOptions): Promise<void>;
  /** Like `write`, but blocks the thread. */
  writeSync(bytes: Uint8Array, options?: SyncOptions): void;
  /** Writes all of `bytes` or nothing, and says which. More than `capacity` items is `ERR_TOO_LONG`. */
  tryWrite(bytes: Uint8Array): boolean;

  /**
   * A view of the ring's memory for the next `items`, at most `maxWindow`. It holds old bytes. The reservation
   * lasts until the next `commit`, `reserve` or `write`.
   *
   * @example
   * const window = await writer.reserve(256);
   * writer.commit(synthesize(window));
   */
  reserve(items: number, options?: AsyncOptions): Promise<Buffer>;
  /** Like `reserve`, but blocks the thread. */
  reserveSync(items: number, options?: SyncOptions): Buffer;
  /** Like `reserve`, but gives `undefined` instead of waiting. */
  tryReserve(items: number): Buffer | undefined;

  /** Publishes the first `items` of the reservation, and gives up the rest. */
  commit(items: number): void;

  /**
   * Ties a copy of `value`, which is anything that `v8.serialize` takes, to a position. Tag an item before
   * writing it, or a reader may pass it first. `ERR_FULL` if readers still need all `maxTags` tags.
   *
   * @example
   * writer.tag(writer.position, 'sampleRate', 44_100);
   */
  tag(position: number, key: string, value: unknown): void;
  /** Removes the tags with this position and key, and says whether there were any. */
  removeTag(position: number, key: string): boolean;
  /** Removes the tags before a position, seen or not, and returns how many. */
  pruneTags(before: number): number;
}

const positive = integer(1);
const rangeEnd = integerOrInfinity(0);

/** @internal */
export class SharedRingWriter extends ChannelWriter implements RingWriter {
  readonly #parts: RingParts;
  readonly #capacity: number;
  readonly #itemSize: number;
  readonly #at: WritePosition;
  readonly #endpoint: WriterEndpoint;
  #reserved = 0;
  /** How many items of the write in progress are stored. */
  #stored = 0;
  /** The argument of a `writeSync` that waits. It is kept here because a closure over it would allocate. */
  #syncSource: Uint8Array | undefined;

  static {
    inspectAs(SharedRingWriter, 'RingWriter', (writer) => ({
      position: writer.position,
      state: writer.#endpoint.state,
    }));
  }

  constructor(parts: RingParts) {
    const at = new WritePosition(parts.progress, parts.items.cells);
    const endpoint = parts.channel.openWriter(at.blockedByThisThread.bind(at));
    super(endpoint);
    this.#parts = parts;
    this.#capacity = parts.channel.settings.capacity;
    this.#itemSize = parts.channel.settings.itemSize;
    this.#at = at;
    this.#endpoint = endpoint;
  }

  get position(): number {
    return this.#at.position;
  }

  get spaceAvailable(): number {
    return this.#at.space;
  }

  write(source: Uint8Array, options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const items = this.#itemsIn(source);
      const attempt = (): true | undefined => this.#write(source, items);
      return this.#endpoint.calls.start(attempt, signalOf(options), this.#withdrawWrite).then(() => {});
    });
  }

  writeSync(source: Uint8Array, options?: SyncOptions): void {
    const items = this.#itemsIn(source);
    const timeout = timeoutOf(options);
    this.#endpoint.calls.assertIdle();
    if (items > this.#capacity) this.#assertOthersMakeRoom(items);
    if (!this.#write(source, items)) this.#waitAndWrite(source, timeout);
  }

  tryWrite(source: Uint8Array): boolean {
    const items = this.#itemsIn(source);
    const limit = this.#capacity;
    if (items <= limit) return this.#endpoint.calls.idle && this.#write(source, items) === true;
    const message = `${items} items never fit at once in a ring of ${limit}. Use write(), or raise capacity.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  reserve(items: number, options?: AsyncOptions): Promise<Buffer> {
    return promised(() => {
      this.#checkWindow(items);
      // `write` and `end` each have one `then`. Without one here, this would settle before an earlier one of those.
      return this.#endpoint.calls.start(() => this.#reserve(items), signalOf(options)).then();
    });
  }

  reserveSync(items: number, options?: SyncOptions): Buffer {
    this.#checkWindow(items);
    const timeout = timeoutOf(options);
    this.#endpoint.calls.assertIdle();
    const window = this.#reserve(items);
    if (window) return window;
    if (timeout > 0) this.#at.spin();
    return this.#endpoint.calls.runSync(() => this.#reserve(items), timeout);
  }

  tryReserve(items: number): Buffer | undefined {
    this.#checkWindow(items);
    return this.#endpoint.calls.idle ? this.#reserve(items) : undefined;
  }

  commit(items: number): void {
    count(items, 'items');
    this.#endpoint.assertOpen();
    if (items > this.#reserved) {
      throw new RangeError(misuse('items', `at most the ${this.#reserved} that are reserved`, items));
    }
    this.#parts.items.syncMirror(this.#at.cell, items);
    this.#publish(items);
  }

  tag(position: number, key: string, value: unknown): void {
    const at = count(position, 'position');
    string(key, 'key');
    this.#endpoint.assertOpen();
    this.#parts.tags.add(at, key, value, () => this.#at.oldestTagNeeded);
  }

  removeTag(position: number, key: string): boolean {
    count(position, 'position');
    string(key, 'key');
    this.#endpoint.assertOpen();
    return this.#parts.tags.remove((tag) => tag.position === position && tag.key === key) > 0;
  }

  pruneTags(before: number): number {
    rangeEnd(before, 'before');
    this.#endpoint.assertOpen();
    return this.#parts.tags.remove((tag) => tag.position < before);
  }

  #write(source: Uint8Array, items: number): true | undefined {
    this.#endpoint.assertOpen();
    if (source.length < items * this.#itemSize) throw this.#shrunkError();
    while (this.#stored < items) {
      const piece = items <= this.#capacity ? items : Math.min(items - this.#stored, this.#at.space || 1);
      if (!this.#at.claim(piece)) return undefined;
      this.#parts.items.write(this.#at.cell, piece, source, this.#stored);
      this.#publish(piece);
      this.#stored += piece;
    }
    this.#stored = 0;
    return true;
  }

  #waitAndWrite(source: Uint8Array, timeout: number): void {
    if (timeout > 0) this.#at.spin();
    this.#syncSource = source;
    try {
      this.#endpoint.calls.runSync(this.#writeSyncSource, timeout, this.#withdrawWrite);
    } finally {
      this.#syncSource = undefined;
    }
  }

  readonly #writeSyncSource = (): true | undefined => {
    const source = this.#syncSource as Uint8Array;
    return this.#write(source, this.#itemsIn(source));
  };

  readonly #withdrawWrite = (): boolean => this.#stored === 0;

  #reserve(items: number): Buffer | undefined {
    this.#endpoint.assertOpen();
    if (!this.#at.claim(items)) return undefined;
    this.#reserved = items;
    return this.#parts.items.window(this.#at.cell, items);
  }

  #publish(items: number): void {
    this.#reserved = 0;
    if (!this.#at.publish(items)) throw this.#endpoint.whyNotOpen();
  }

  /** A write by pieces cannot be taken back, so a deadlock must be found before the first piece. */
  #assertOthersMakeRoom(items: number): void {
    this.#endpoint.assertOpen();
    if (!this.#at.blockedByThisThread(items)) return;
    throw wouldBlockError(`${items} items are more than the ring holds, and a reader is in this thread`);
  }

  #shrunkError(): TypeError {
    const error = new TypeError(
      'bytes was transferred or resized while its write was waiting. Leave it alone until the write settles.',
    );
    // Readers have a part of this write, and must not take what follows for the rest of it.
    if (this.#stored > 0) this.#parts.channel.abort(error);
    return error;
  }

  #itemsIn(source: Uint8Array): number {
    const { length } = bytes(source, 'bytes');
    if (length % this.#itemSize === 0) return length / this.#itemSize;
    throw new RangeError(misuse('bytes.length', `a multiple of itemSize (${this.#itemSize})`, length));
  }

  #checkWindow(items: number): void {
    this.#parts.items.assertWindow(positive(items, 'items'), 0);
  }
}
