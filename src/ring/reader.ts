import type { ReaderEndpoint } from '../channel/endpoints.js';
import { bytes, count, integer, integerOrInfinity, misuse, signedInteger } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { type AsyncOptions, promised, type SyncOptions, signalOf, timeoutOf } from '../threads/call-queue.js';
import type { RingParts } from './layout.js';
import type { RingReaderSettings } from './options.js';
import { ReadPosition } from './protocol.js';
import type { RingTag } from './tags.js';

/**
 * Reads a ring, in the thread that opened it. After a failure it gets all that was stored, and then the error.
 * Under `'drop-oldest'`, an overtaken reader gets `ERR_OVERRUN` with the count `lost`, and can go on.
 */
export interface RingReader extends Disposable {
  /** The position of the next item. */
  readonly position: number;
  /** Items that can be read now. A writer in another thread may already have added more. */
  readonly available: number;

  /**
   * Copies as many whole items as there are and as fit, at least one, and returns how many; 0 at the end.
   *
   * @example
   * for (let items; (items = await reader.read(block)) > 0; ) play(block, items);
   */
  read(into: Uint8Array, options?: AsyncOptions): Promise<number>;
  /** Like `read`, but blocks the thread. */
  readSync(into: Uint8Array, options?: SyncOptions): number;
  /** Like `read`, but gives `undefined` instead of waiting. */
  tryRead(into: Uint8Array): number | undefined;

  /**
   * A view of the ring's memory: `history` earlier items, and then the next `items`. It is short only at the
   * end, and `null` after that. It is valid until the reader moves on, and must not be written to.
   *
   * @example
   * const window = await reader.peek(256);
   * if (window) reader.consume(filter(window));
   */
  peek(items: number, options?: AsyncOptions): Promise<Buffer | null>;
  /** Like `peek`, but blocks the thread. */
  peekSync(items: number, options?: SyncOptions): Buffer | null;
  /** Like `peek`, but gives `undefined` instead of waiting. */
  tryPeek(items: number): Buffer | null | undefined;

  /**
   * Moves past `items`, up to `available`. `ERR_OVERRUN` says that what was peeked may have been overwritten
   * while in use.
   */
  consume(items: number): void;

  /**
   * The tags from position `from` up to but not including `to`, in order. Those before `position - history`
   * may have been pruned, so ask before consuming their items.
   */
  tags(from: number, to: number): RingTag[];

  /** Stops holding the writer back. Waiting and later calls get `ERR_CLOSED`. */
  close(): void;
}

const positive = integer(1);
const rangeEnd = integerOrInfinity(0);

/** @internal */
export class SharedRingReader implements RingReader {
  readonly #parts: RingParts;
  readonly #settings: RingReaderSettings;
  readonly #itemSize: number;
  readonly #endpoint: ReaderEndpoint;
  readonly #at: ReadPosition;
  /** The argument of a `readSync` that waits. It is kept here because a closure over it would allocate. */
  #syncTarget: Uint8Array | undefined;

  static {
    inspectAs(SharedRingReader, 'RingReader', (reader) => ({
      position: reader.position,
      available: reader.available,
      state: reader.#endpoint.state,
    }));
  }

  constructor(parts: RingParts, settings: RingReaderSettings) {
    this.#parts = parts;
    this.#settings = settings;
    this.#itemSize = parts.channel.settings.itemSize;
    let at!: ReadPosition;
    this.#endpoint = parts.channel.openReader(this, (slot, handleSlot) => {
      at = new ReadPosition(parts.progress, parts.items.cells, slot, handleSlot, settings);
    });
    this.#at = at;
  }

  get position(): number {
    return this.#at.position;
  }

  get available(): number {
    return this.#endpoint.slot.intact ? this.#at.available : 0;
  }

  read(into: Uint8Array, options?: AsyncOptions): Promise<number> {
    return promised(() => {
      this.#itemsIn(into);
      return this.#endpoint.calls.start(() => this.#read(into), signalOf(options));
    });
  }

  readSync(into: Uint8Array, options?: SyncOptions): number {
    const timeout = timeoutOf(options);
    this.#endpoint.calls.assertIdle();
    return this.#read(into) ?? this.#waitAndRead(into, timeout);
  }

  tryRead(into: Uint8Array): number | undefined {
    if (this.#endpoint.calls.idle) return this.#read(into);
    this.#itemsIn(into);
    return undefined;
  }

  peek(items: number, options?: AsyncOptions): Promise<Buffer | null> {
    return promised(() => {
      this.#checkWindow(items);
      return this.#endpoint.calls.start(
        () => this.#peekOrAwait(items),
        signalOf(options),
        this.#withdrawPeek,
      );
    });
  }

  peekSync(items: number, options?: SyncOptions): Buffer | null {
    this.#checkWindow(items);
    const timeout = timeoutOf(options);
    this.#endpoint.calls.assertIdle();
    const window = this.#peek(items);
    if (window !== undefined) return window;
    if (timeout > 0) this.#at.spin(items);
    return this.#endpoint.calls.runSync(() => this.#peekOrAwait(items), timeout, this.#withdrawPeek);
  }

  tryPeek(items: number): Buffer | null | undefined {
    this.#checkWindow(items);
    return this.#endpoint.calls.idle ? this.#peek(items) : undefined;
  }

  consume(items: number): void {
    count(items, 'items');
    this.#assertNothingLost();
    const ready = this.#at.ready(items);
    if (ready < items) throw new RangeError(misuse('items', `at most the ${ready} available`, items));
    this.#at.advance(items);
  }

  tags(from: number, to: number): RingTag[] {
    signedInteger(from, 'from');
    if (rangeEnd(to, 'to') < from) throw new RangeError(misuse('to', `at least from (${from})`, to));
    this.#endpoint.assertOpen();
    const { history, tagDelay } = this.#settings;
    // An old tag stays in memory until its entry is needed. Hide it once its item has been overwritten.
    const oldestNeeded = Math.min(this.position, this.#parts.progress.oldest) - history;
    return this.#parts.tags.find(Math.max(from, oldestNeeded), to, tagDelay);
  }

  close(): void {
    this.#endpoint.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #read(into: Uint8Array): number | undefined {
    const items = this.#ready(this.#itemsIn(into), 1);
    if (!items) return items;
    this.#parts.items.read(this.#at.cell, items, into);
    this.#assertNothingLost();
    this.#at.advance(items);
    return items;
  }

  #waitAndRead(into: Uint8Array, timeout: number): number {
    if (timeout > 0) this.#at.spin(1);
    this.#syncTarget = into;
    try {
      return this.#endpoint.calls.runSync(this.#readSyncTarget, timeout);
    } finally {
      this.#syncTarget = undefined;
    }
  }

  readonly #readSyncTarget = (): number | undefined => this.#read(this.#syncTarget as Uint8Array);

  #peek(wanted: number): Buffer | null | undefined {
    const items = this.#ready(wanted, wanted);
    if (!items) return items === 0 ? null : undefined;
    this.#assertNothingLost();
    const { history } = this.#settings;
    return this.#parts.items.window(this.#at.cell - history, history + items);
  }

  #peekOrAwait(items: number): Buffer | null | undefined {
    const window = this.#peek(items);
    this.#at.setAwaited(window === undefined ? items : 0);
    return window;
  }

  readonly #withdrawPeek = (): boolean => {
    this.#at.setAwaited(0);
    return true;
  };

  /** Up to `most` items, and fewer than `least` only at the end. `undefined` for "not yet". */
  #ready(most: number, least: number): number | undefined {
    const items = this.#at.ready(most);
    if (items >= least) return items;
    // Read the outcome first, and look for items again after it. In the other order, the last items could be
    // published between the two and be missed.
    const { settled } = this.#parts.channel.outcome;
    this.#assertNothingLost();
    if (!settled) return undefined;
    this.#parts.progress.headWord.seal();
    return this.#at.ready(most) || (this.#endpoint.finish() ?? 0);
  }

  /** Throws if the reader is closed, or if the writer has begun to overwrite the items at its position. */
  #assertNothingLost(): void {
    this.#endpoint.assertOpen();
    const lost = this.#at.skipLost();
    if (lost === 0) return;
    const message =
      `The writer overtook this reader, which lost ${lost} items and now stands at the oldest. ` +
      "Read on from there; to lose nothing, use whenFull: 'wait'.";
    throw new CatcherError('ERR_OVERRUN', message, { lost });
  }

  #itemsIn(into: Uint8Array): number {
    const { length } = bytes(into, 'into');
    if (length >= this.#itemSize) return Math.floor(length / this.#itemSize);
    throw new RangeError(misuse('into.length', `at least itemSize (${this.#itemSize})`, length));
  }

  #checkWindow(items: number): void {
    this.#parts.items.assertWindow(positive(items, 'items'), this.#settings.history);
  }
}
