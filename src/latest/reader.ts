import { Codec } from '../channel/codec.js';
import type { ReaderEndpoint } from '../channel/endpoints.js';
import { readAsync, readSync } from '../channel/reading.js';
import { inspectAs } from '../inspect.js';
import type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { fence } from '../threads/words.js';
import { type LatestChannel, LatestProtocol, NO_CELL } from './protocol.js';

/** A value of a `Latest`, with its version. */
export interface Versioned<T = Buffer> {
  /**
   * Bytes are borrowed from shared memory: do not write to them, and copy what must outlast this reader's next
   * call.
   */
  value: T;
  /** It rises with each value that is published. That of `initial` is 0. */
  version: number;
}

/**
 * Keeps a reader alive while a view of its is. Collecting the reader would free its pin, and the bytes could
 * change.
 */
const viewOwners = new WeakMap<Buffer, object>();

/** Reads the newest value of a `Latest`, skipping any that it was too slow for. */
export class LatestReader<T = Buffer> implements AsyncIterable<Versioned<T>>, Disposable {
  readonly #protocol: LatestProtocol;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #endpoint: ReaderEndpoint;
  #pinned = NO_CELL;
  #pinnedIsSeen = true;
  /** The version of the last value that it gave. */
  #version: number | undefined;

  static {
    inspectAs(LatestReader, 'LatestReader', (reader) => ({
      version: reader.#version,
      state: reader.#endpoint.state,
    }));
  }

  /** @internal */
  constructor(channel: LatestChannel) {
    this.#protocol = new LatestProtocol(channel);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#endpoint = channel.openReader(this, (slot) => this.#protocol.initPin(slot));
  }

  /**
   * The newest value, seen before or not, or `undefined` before the first. It never waits. After a failure it
   * throws once this reader has seen the last value.
   */
  current(): Versioned<T> | undefined {
    const { failure } = this.#outcome;
    if (failure) this.#protocol.seal();
    this.#catchUp();
    if (failure && this.#pinnedIsSeen) throw failure;
    if (this.#pinned === NO_CELL) return undefined;
    // A pending `next` must still get this value, and may move the pin at any time. So with one pending, give a
    // copy and leave the value unseen.
    const { idle } = this.#endpoint.calls;
    if (idle) this.#pinnedIsSeen = true;
    return this.#read(idle);
  }

  /**
   * The newest value that this reader has not seen, waiting for one if need be, or `null` at the end.
   *
   * @example
   * for (let update; (update = await reader.next()); ) draw(update.value);
   */
  next(options?: AsyncOptions): Promise<Versioned<T> | null> {
    return readAsync(this.#endpoint.calls, this.#attempt, options);
  }

  /** Like `next`, but blocks the thread. */
  nextSync(options?: SyncOptions): Versioned<T> | null {
    return readSync(this.#endpoint.calls, this.#attempt, options);
  }

  /** Like `next`, but gives `undefined` instead of waiting. */
  tryNext(): Versioned<T> | null | undefined {
    return this.#endpoint.calls.idle ? this.#attempt() : undefined;
  }

  /** Calls `next` until the end, and closes the reader when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Versioned<T>> {
    return new ReadIterator(this.#endpoint.calls, this, this.#attempt);
  }

  /** Frees the reader's slot and rejects its pending calls. Bytes that it gave are no longer valid. */
  close(): void {
    this.#endpoint.close();
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  readonly #attempt = (): Versioned<T> | null | undefined => {
    // Read the outcome first. In the other order, the last value could be published between the two and be
    // missed.
    const { settled } = this.#outcome;
    if (settled) this.#protocol.seal();
    this.#catchUp();
    if (this.#pinnedIsSeen) return settled ? this.#endpoint.finish() : undefined;
    this.#pinnedIsSeen = true;
    // Give a copy if another call is queued. That one could move the pin before this one's caller has run.
    return this.#read(!this.#endpoint.calls.overlapping);
  };

  #catchUp(): void {
    // A pinned cell is never published again, so if it is the newest there is nothing new.
    if (this.#protocol.newest !== this.#pinned) {
      this.#pinned = this.#protocol.pinNewest(this.#endpoint.slot, this.#pinned);
      this.#pinnedIsSeen = false;
    }
    this.#endpoint.assertOpen();
  }

  #read(mayBorrow: boolean): Versioned<T> {
    const { cells } = this.#protocol;
    const cell = this.#pinned;
    const borrow = mayBorrow && !this.#codec.structured;
    const version = cells.version(cell);
    const bytes = borrow ? cells.view(cell, cells.length(cell)) : cells.copy(cell);
    // If another thread released this reader during the copy, the pin is gone and the copy may be torn.
    fence();
    this.#endpoint.assertOpen();
    if (borrow) viewOwners.set(bytes, this);
    this.#version = version;
    return { value: this.#codec.decode(bytes), version };
  }
}
