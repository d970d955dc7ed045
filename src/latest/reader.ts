import { Codec } from '../channel/codec.js';
import { readAsync, readSync } from '../channel/reading.js';
import type { ReaderSeat } from '../channel/seats.js';
import { inspectAs } from '../inspect.js';
import type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { fence } from '../threads/words.js';
import { Board, type LatestChannel, NO_CELL } from './board.js';

export interface Versioned<T = Buffer> {
  /** Bytes are lent: do not write to them, and copy what must outlast this reader's next call. */
  value: T;
  version: number;
}

/** A lent view keeps its reader from being collected, which would hand the bytes back to the writer. */
const lenders = new WeakMap<Buffer, object>();

/** Reads the newest value of a `Latest`, skipping any that it was too slow for. */
export class LatestReader<T = Buffer> implements AsyncIterable<Versioned<T>>, Disposable {
  readonly #board: Board;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #seat: ReaderSeat;
  #pinned = NO_CELL;
  #pinnedIsSeen = true;
  /** Of the last value that it gave. */
  #version: number | undefined;

  static {
    inspectAs(LatestReader, 'LatestReader', (reader) => ({
      version: reader.#version,
      state: reader.#seat.state,
    }));
  }

  /** @internal */
  constructor(channel: LatestChannel) {
    this.#board = new Board(channel);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#seat = channel.openReader(this, (slot) => this.#board.enter(slot));
  }

  /**
   * The newest value, seen before or not, or `undefined` before the first. It never waits. After a failure it
   * throws once this reader has seen the last value.
   */
  current(): Versioned<T> | undefined {
    const { failure } = this.#outcome;
    if (failure) this.#board.seal();
    this.#catchUp();
    if (failure && this.#pinnedIsSeen) throw failure;
    if (this.#pinned === NO_CELL) return undefined;
    // A pending `next` is still owed this value, and may move the pin at any time.
    const { idle } = this.#seat.calls;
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
    return readAsync(this.#seat.calls, this.#attempt, options);
  }

  /** Like `next`, but blocks the thread. */
  nextSync(options?: SyncOptions): Versioned<T> | null {
    return readSync(this.#seat.calls, this.#attempt, options);
  }

  /** Like `next`, but gives `undefined` instead of waiting. */
  tryNext(): Versioned<T> | null | undefined {
    return this.#seat.calls.idle ? this.#attempt() : undefined;
  }

  /** Calls `next` until the end, and closes the reader when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Versioned<T>> {
    return new ReadIterator(this.#seat.calls, this, this.#attempt);
  }

  /** Frees the reader's slot and the bytes that it lent, and rejects its pending calls. */
  close(): void {
    this.#seat.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  readonly #attempt = (): Versioned<T> | null | undefined => {
    // The outcome is read first: the writer publishes its last value before it settles.
    const { settled } = this.#outcome;
    if (settled) this.#board.seal();
    this.#catchUp();
    if (this.#pinnedIsSeen) return settled ? this.#seat.finish() : undefined;
    this.#pinnedIsSeen = true;
    // A call behind this one could move the pin before this one's caller has run.
    return this.#read(!this.#seat.calls.overlapping);
  };

  #catchUp(): void {
    // A pinned cell is never published again, so if it is the newest there is nothing new.
    if (this.#board.newest !== this.#pinned) {
      this.#pinned = this.#board.pinNewest(this.#seat.slot, this.#pinned);
      this.#pinnedIsSeen = false;
    }
    this.#seat.assertOpen();
  }

  #read(mayLend: boolean): Versioned<T> {
    const { cells } = this.#board;
    const cell = this.#pinned;
    const lend = mayLend && !this.#codec.structured;
    const version = cells.stamp(cell);
    const bytes = lend ? cells.view(cell, cells.length(cell)) : cells.copy(cell);
    // A release from another thread voids the pin.
    fence();
    this.#seat.assertOpen();
    if (lend) lenders.set(bytes, this);
    this.#version = version;
    return { value: this.#codec.decode(bytes), version };
  }
}
