import { types } from 'node:util';
import { Codec } from '../channel/codec.js';
import type { ReaderEndpoint } from '../channel/endpoints.js';
import { readAsync, readSync } from '../channel/reading.js';
import { bytes, integerOrInfinity, kind } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { type AsyncOptions, promised, type SyncOptions, timeoutOf } from '../threads/call-queue.js';
import type { Outcome } from '../threads/outcome.js';
import { ReadIterator } from '../threads/read-iterator.js';
import { readBatch } from './batches.js';
import { QueueCells, type QueueChannel } from './queue-cells.js';

const NAP_MS = 0.1;

const batchSize = integerOrInfinity(1);
const lengthList = kind<Uint32Array>(
  'a Uint32Array that is not empty',
  (value) => types.isUint32Array(value) && value.length > 0,
);

/** Takes items from a `WorkQueue`, oldest first. What it takes is the caller's, and no other consumer gets it. */
export class Consumer<T = Buffer> implements AsyncIterable<T>, Disposable {
  readonly #queue: QueueCells;
  readonly #codec: Codec<T>;
  readonly #outcome: Outcome;
  readonly #bell: Bell;
  readonly #dataBell: Bell;
  readonly #endpoint: ReaderEndpoint;
  #done = false;
  #wokeProducerAt = 0;
  /** The last blocking call got several items, and the queue has room for many such batches. */
  #batchesKeepComing = false;

  static {
    inspectAs(Consumer, 'Consumer', (consumer) => ({
      done: consumer.#done,
      state: consumer.#endpoint.state,
    }));
  }

  /** @internal */
  constructor(channel: QueueChannel) {
    this.#queue = new QueueCells(channel.settings);
    this.#codec = new Codec(channel.settings);
    this.#outcome = channel.outcome;
    this.#bell = channel.spaceBell;
    this.#dataBell = channel.dataBell;
    this.#endpoint = channel.openReader(this);
  }

  /** Whether a call has given the end. `tryPopInto` returns 0 both for that and for an empty item. */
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
    return readAsync(this.#endpoint.calls, this.#attempt, options);
  }

  /** Like `pop`, but blocks the thread. */
  popSync(options?: SyncOptions): T | null {
    return readSync(this.#endpoint.calls, this.#attempt, options);
  }

  /** Like `pop`, but gives `undefined` instead of waiting. */
  tryPop(): T | null | undefined {
    return this.#endpoint.calls.idle ? this.#attempt() : undefined;
  }

  /**
   * Like `tryPop`, but copies the item to the start of `into` and returns its length, or 0 at the end. An item
   * that does not fit stays in the queue, with `ERR_TOO_LONG`. Any call may overwrite the rest of `into`.
   */
  tryPopInto(into: Uint8Array): number | undefined {
    this.#codec.assertBytes('tryPopInto', 'tryPop');
    const room = bytes(into, 'into').length;
    if (!this.#endpoint.calls.idle) return undefined;
    const queue = this.#queue;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined) return undefined;
      if (position === null) return 0;
      const cell = queue.cellAt(position);
      const length = queue.cells.length(cell);
      if (length <= room) {
        queue.cells.copyInto(cell, length, into);
        if (this.#claim(1)) return length;
      } else if (queue.claim(0)) {
        throw tooLongError(length, room);
      }
    }
  }

  /** Like `tryPop`, but takes from 1 to `max` consecutive items in one step. */
  tryPopMany(max: number): T[] | null | undefined {
    batchSize(max, 'max');
    if (!this.#endpoint.calls.idle) return undefined;
    const queue = this.#queue;
    let copies: Buffer[] = [];
    let end = 0;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined || position === null) return position;
      if (position < end) {
        // Others took only the start of the batch. The copies of the rest are still good.
        copies = copies.slice(position - end);
      } else {
        end = position + Math.min(max, queue.capacity, queue.countFrom(position, max));
        copies = [];
        for (let next = position; next < end; next++) copies.push(queue.cells.copy(queue.cellAt(next)));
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
      // `#takeBatch` checks the arrays again, as they may be transferred while the call waits.
      return readAsync(this.#endpoint.calls, () => this.#takeBatch(into, lengths), options);
    });
  }

  /** Like `popManyInto`, but blocks the thread. */
  popManyIntoSync(into: Uint8Array, lengths: Uint32Array, options?: SyncOptions): number {
    // Waking a thread costs the producer more than a batch does. So while batches keep coming, sleep briefly
    // without asking to be woken.
    if (timeoutOf(options) > NAP_MS && this.#batchesKeepComing && this.#queue.size === 0)
      this.#dataBell.nap(NAP_MS);
    const count = readSync(this.#endpoint.calls, () => this.#takeBatch(into, lengths), options);
    this.#batchesKeepComing = count > 1 && 8 * count <= this.#queue.capacity;
    return count;
  }

  /** Like `popManyInto`, but gives `undefined` instead of waiting. */
  tryPopManyInto(into: Uint8Array, lengths: Uint32Array): number | undefined {
    this.#checkBatch(into, lengths);
    return this.#endpoint.calls.idle ? this.#takeBatch(into, lengths) : undefined;
  }

  /** Calls `pop` until the end, and closes the consumer when the loop is left. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new ReadIterator(this.#endpoint.calls, this, this.#attempt);
  }

  /** Rejects the consumer's pending calls. The items stay for the others. */
  close(): void {
    this.#endpoint.close();
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  readonly #attempt = (): T | null | undefined => {
    const queue = this.#queue;
    // Reuse the copy on a retry. Allocating again is so slow that a producer which drops items at full speed
    // would win every time.
    let copy: Buffer | undefined;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined || position === null) return position;
      copy = queue.cells.copy(queue.cellAt(position), copy);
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
    const queue = this.#queue;
    const { cells, capacity } = queue;
    for (;;) {
      const position = this.#oldest();
      if (position === undefined) return undefined;
      if (position === null) return 0;
      const most = Math.min(lengths.length, capacity, queue.countFrom(position, lengths.length));
      const count = readBatch(queue, position, most, into, lengths);
      if (count > 0 && this.#claim(count)) return count;
      if (count > 0) continue;
      const length = cells.length(queue.cellAt(position));
      if (queue.claim(0)) throw tooLongError(length, into.length);
    }
  }

  /** The position of the oldest item, `undefined` if there is none yet, or `null` at the end. */
  #oldest(): number | null | undefined {
    this.#endpoint.assertOpen();
    const queue = this.#queue;
    const position = queue.look();
    if (queue.countFrom(position, 1) > 0) return position;
    if (!this.#outcome.settled) {
      this.#wakeStalledProducer(position);
      return undefined;
    }
    // The last items may have been published between the count and the outcome.
    queue.seal();
    if (queue.countFrom(position, 1) > 0) return position;
    this.#endpoint.finish();
    this.#done = true;
    return null;
  }

  // The queue is empty, yet the producer has added nothing since it found it full. The consumer that made room
  // may have been terminated before it could wake the producer.
  #wakeStalledProducer(tail: number): void {
    if (tail === this.#wokeProducerAt || !this.#queue.stalledAt(tail)) return;
    this.#wokeProducerAt = tail;
    this.#bell.ringAlways();
  }

  #claim(count: number): boolean {
    if (!this.#queue.claim(count)) return false;
    this.#bell.ring();
    return true;
  }
}

function tooLongError(length: number, room: number): Error {
  const message = `The next item has ${length} bytes, but into has room for ${room}. Pass a larger array.`;
  return new CatcherError('ERR_TOO_LONG', message, { limit: room });
}
