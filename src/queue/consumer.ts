import { types } from 'node:util';
import { Codec } from '../channel/codec.js';
import { readAsync, readSync } from '../channel/reading.js';
import type { ReaderSeat } from '../channel/seats.js';
import { bytes, integerOrInfinity, kind } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { type AsyncOptions, promised, type SyncOptions, timeoutOf } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { Backlog, type QueueChannel } from './backlog.js';
import { readBatch } from './batches.js';

const NAP_MS = 0.1;

const batchSize = integerOrInfinity(1);
const lengthList = kind<Uint32Array>(
  'a Uint32Array that is not empty',
  (value) => types.isUint32Array(value) && value.length > 0,
);

/** Takes items from a `WorkQueue`, oldest first. What it takes is the caller's, and no other consumer gets it. */
export class Consumer<T = Buffer> implements AsyncIterable<T>, Disposable {
  readonly #backlog: Backlog;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #bell: Bell;
  readonly #dataBell: Bell;
  readonly #seat: ReaderSeat;
  #done = false;
  #nudgedAt = 0;
  /** The last blocking call got a batch, and the queue has room for many like it. */
  #flowing = false;

  static {
    inspectAs(Consumer, 'Consumer', (consumer) => ({ done: consumer.#done, state: consumer.#seat.state }));
  }

  /** @internal */
  constructor(channel: QueueChannel) {
    this.#backlog = new Backlog(channel.settings);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#bell = channel.spaceBell;
    this.#dataBell = channel.dataBell;
    this.#seat = channel.openReader(this);
  }

  /** A call has given the end. This tells the end from an empty item when `tryPopInto` returns 0. */
  get done(): boolean {
    return this.#done;
  }

  /**
   * The oldest item, waiting for one if need be, or `null` at the end.
   *
   * @example
   * const job = await consumer.pop({ signal });
   */
  pop(options?: AsyncOptions): Promise<T | null> {
    return readAsync(this.#seat.calls, this.#attempt, options);
  }

  /** Like `pop`, but blocks the thread. */
  popSync(options?: SyncOptions): T | null {
    return readSync(this.#seat.calls, this.#attempt, options);
  }

  /** Like `pop`, but gives `undefined` instead of waiting. */
  tryPop(): T | null | undefined {
    return this.#seat.calls.idle ? this.#attempt() : undefined;
  }

  /**
   * Like `tryPop`, but copies the item to the start of `into` and returns its length, or 0 at the end. An item
   * that does not fit stays in the queue, with `ERR_TOO_LONG`. Any call may overwrite the rest of `into`.
   */
  tryPopInto(into: Uint8Array): number | undefined {
    this.#codec.assertBytes('tryPopInto', 'tryPop');
    const room = bytes(into, 'into').length;
    if (!this.#seat.calls.idle) return undefined;
    const backlog = this.#backlog;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined) return undefined;
      if (position === null) return 0;
      const cell = backlog.cellAt(position);
      const length = backlog.cells.length(cell);
      if (length <= room) {
        backlog.cells.copyInto(cell, length, into);
        if (this.#claim(1)) return length;
      } else if (backlog.claim(0)) {
        throw tooLongError(length, room);
      }
    }
  }

  /** Like `tryPop`, but takes from 1 to `max` consecutive items in one step. */
  tryPopMany(max: number): T[] | null | undefined {
    batchSize(max, 'max');
    if (!this.#seat.calls.idle) return undefined;
    const backlog = this.#backlog;
    let copies: Buffer[] = [];
    let end = 0;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined || position === null) return position;
      if (position < end) {
        // Others took only the start of the batch. The copies of the rest are still good.
        copies = copies.slice(position - end);
      } else {
        end = position + Math.min(max, backlog.capacity, backlog.countFrom(position, max));
        copies = [];
        for (let next = position; next < end; next++) copies.push(backlog.cells.copy(backlog.cellAt(next)));
      }
      if (this.#claim(copies.length)) return copies.map((copy) => this.#codec.decode(copy));
    }
  }

  /**
   * Takes consecutive items in one step, as many as there are and as fit. They go into `into` back to back, and
   * their lengths into `lengths`. It gives their number, or 0 at the end.
   *
   * @example
   * const count = await consumer.popManyInto(into, lengths);
   */
  popManyInto(into: Uint8Array, lengths: Uint32Array, options?: AsyncOptions): Promise<number> {
    return promised(() => {
      this.#checkBatch(into, lengths);
      // They may be detached while the call waits.
      return readAsync(this.#seat.calls, () => this.#takeBatch(into, lengths), options);
    });
  }

  /** Like `popManyInto`, but blocks the thread. */
  popManyIntoSync(into: Uint8Array, lengths: Uint32Array, options?: SyncOptions): number {
    // Waking a thread costs more than a batch does. So while they flow, the next ones are given time to gather.
    if (timeoutOf(options) > NAP_MS && this.#flowing && this.#backlog.size === 0) this.#dataBell.nap(NAP_MS);
    const count = readSync(this.#seat.calls, () => this.#takeBatch(into, lengths), options);
    this.#flowing = count > 1 && 8 * count <= this.#backlog.capacity;
    return count;
  }

  /** Like `popManyInto`, but gives `undefined` instead of waiting. */
  tryPopManyInto(into: Uint8Array, lengths: Uint32Array): number | undefined {
    this.#checkBatch(into, lengths);
    return this.#seat.calls.idle ? this.#takeBatch(into, lengths) : undefined;
  }

  /** Calls `pop` until the end, and closes the consumer when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new ReadIterator(this.#seat.calls, this, this.#attempt);
  }

  /** Rejects the consumer's pending calls. The items stay for the others. */
  close(): void {
    this.#seat.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  readonly #attempt = (): T | null | undefined => {
    const backlog = this.#backlog;
    // A retry that had to allocate again would keep losing to a producer that drops items at full speed.
    let copy: Buffer | undefined;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined || position === null) return position;
      copy = backlog.cells.copy(backlog.cellAt(position), copy);
      if (this.#claim(1)) return this.#codec.decode(copy);
    }
  };

  #checkBatch(into: Uint8Array, lengths: Uint32Array): void {
    this.#codec.assertBytes('popManyInto', 'tryPopMany');
    bytes(into, 'into');
    lengthList(lengths, 'lengths');
  }

  #takeBatch(into: Uint8Array, lengths: Uint32Array): number | undefined {
    this.#checkBatch(into, lengths);
    const backlog = this.#backlog;
    const { cells, capacity } = backlog;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined) return undefined;
      if (position === null) return 0;
      const most = Math.min(lengths.length, capacity, backlog.countFrom(position, lengths.length));
      const count = readBatch(backlog, position, most, into, lengths);
      if (count > 0 && this.#claim(count)) return count;
      if (count > 0) continue;
      const length = cells.length(backlog.cellAt(position));
      if (backlog.claim(0)) throw tooLongError(length, into.length);
    }
  }

  /** The position of the oldest item, `undefined` if there is none yet, or `null` at the end. */
  #oldest(): number | null | undefined {
    this.#seat.assertOpen();
    const backlog = this.#backlog;
    const position = backlog.look();
    if (backlog.countFrom(position, 1) > 0) return position;
    if (!this.#outcome.settled) {
      this.#nudgeProducer(position);
      return undefined;
    }
    // The last items may have been published between the count and the outcome.
    backlog.seal();
    if (backlog.countFrom(position, 1) > 0) return position;
    this.#seat.finish();
    this.#done = true;
    return null;
  }

  // The queue is empty, yet the producer has added nothing since it found it full. The consumer that made room
  // may have been terminated before it could wake the producer.
  #nudgeProducer(tail: number): void {
    if (tail === this.#nudgedAt || !this.#backlog.stalledAt(tail)) return;
    this.#nudgedAt = tail;
    this.#bell.ringAlways();
  }

  #claim(count: number): boolean {
    if (!this.#backlog.claim(count)) return false;
    this.#bell.ring();
    return true;
  }
}

function tooLongError(length: number, room: number): Error {
  const message = `The next item has ${length} bytes, but into has room for ${room}. Pass a larger array.`;
  return new CatcherError('ERR_TOO_LONG', message, { limit: room });
}
