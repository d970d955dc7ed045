import { Codec, type Input } from '../channel/codec.js';
import type { WriterSeat } from '../channel/seats.js';
import { ChannelWriter } from '../channel/writer.js';
import { kind } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { type AsyncOptions, promised, type SyncOptions, signalOf, timeoutOf } from '../threads/call-queue.js';
import { fence } from '../threads/words.js';
import { Backlog, type QueueChannel } from './backlog.js';
import { writeBatch } from './batches.js';

const array = kind<unknown[]>('an array of items', Array.isArray);

/** The one producer of a `WorkQueue`. Every call copies its items, so their memory can be reused at once. */
export class Producer<T = Buffer> extends ChannelWriter {
  readonly #backlog: Backlog;
  readonly #codec: Codec<T>;
  readonly #bell: Bell;
  readonly #drops: boolean;
  readonly #seat: WriterSeat;
  #tail: number;
  /** Positions before this one are known to have a free cell. */
  #limit = 0;

  static {
    inspectAs(Producer, 'Producer', (producer) => ({ pushed: producer.#tail, state: producer.#seat.state }));
  }

  /** @internal */
  constructor(channel: QueueChannel) {
    const seat = channel.openWriter();
    super(seat);
    this.#backlog = new Backlog(channel.settings);
    this.#codec = new Codec(channel.settings);
    this.#bell = channel.dataBell;
    this.#drops = channel.settings.whenFull === 'drop-oldest';
    this.#seat = seat;
    this.#tail = this.#backlog.look();
  }

  /**
   * Adds an item, and resolves once it is stored. Under `'wait'`, that is when there is room.
   *
   * @example
   * await producer.push(Buffer.from('resize cat.png'));
   */
  push(item: Input<T>, options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      signal?.throwIfAborted();
      const bytes = this.#codec.encode(item);
      if (this.#seat.calls.idle && this.#put(bytes)) return Promise.resolve();
      return this.#putLater(this.#codec.structured ? bytes : Buffer.from(bytes), signal);
    });
  }

  /** Like `push`, but blocks the thread. */
  pushSync(item: Input<T>, options?: SyncOptions): void {
    const timeout = timeoutOf(options);
    const bytes = this.#codec.encode(item);
    if (!this.#seat.calls.idle || !this.#put(bytes)) this.#putBlocking(bytes, timeout);
  }

  /** Adds an item if that needs no wait, and says whether it did. */
  tryPush(item: Input<T>): boolean {
    const bytes = this.#codec.encode(item);
    return this.#seat.calls.idle && this.#put(bytes);
  }

  /** Waits until there is room for all the items, and shows them to consumers in one step. */
  pushMany(items: readonly Input<T>[], options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      signal?.throwIfAborted();
      const batch = this.#encodeBatch(items);
      if (this.#seat.calls.idle && this.#putAll(batch)) return Promise.resolve();
      const copies = this.#codec.structured ? batch : batch.map((bytes) => Buffer.from(bytes));
      return this.#seat.calls.run(() => this.#putAll(copies) || undefined, signal).then(() => {});
    });
  }

  /** Like `pushMany`, but blocks the thread. */
  pushManySync(items: readonly Input<T>[], options?: SyncOptions): void {
    const timeout = timeoutOf(options);
    const batch = this.#encodeBatch(items);
    this.#seat.calls.runSync(() => this.#putAll(batch) || undefined, timeout);
  }

  /** Adds as many of the first items as need no wait, and returns how many. If one of those is bad, none. */
  tryPushMany(items: readonly Input<T>[]): number {
    const { length } = array(items, 'items');
    const encoded: Uint8Array[] = [];
    const fitting = this.#drops ? length : Math.min(length, this.#room(length));
    for (let index = 0; index < fitting; index++) encoded.push(this.#codec.encode(items[index]));
    this.#seat.assertOpen();
    if (!this.#seat.calls.idle) return 0;
    let stored = 0;
    while (stored < fitting && this.#makeRoom(1)) {
      const end = Math.min(fitting, stored + this.#limit - this.#tail);
      for (let index = stored; index < end; index++) this.#write(encoded[index]);
      if (this.#publish(end - stored)) stored = end;
      else if (stored > 0) break;
      else throw this.#seat.refusal();
    }
    return stored;
  }

  #put(bytes: Uint8Array): boolean {
    this.#seat.assertOpen();
    if (!this.#makeRoom(1)) return false;
    this.#write(bytes);
    if (!this.#publish(1)) throw this.#seat.refusal();
    return true;
  }

  #encodeBatch(items: readonly Input<T>[]): Uint8Array[] {
    const { length } = array(items, 'items');
    const limit = this.#backlog.capacity;
    if (length > limit) {
      const message = `${length} items cannot be pushed at once, as capacity is ${limit}. Push fewer, or raise it.`;
      throw new CatcherError('ERR_TOO_LONG', message, { limit });
    }
    const batch: Uint8Array[] = [];
    for (let index = 0; index < length; index++) batch.push(this.#codec.encode(items[index]));
    return batch;
  }

  #putAll(batch: Uint8Array[]): boolean {
    this.#seat.assertOpen();
    if (!this.#makeRoom(batch.length)) return false;
    writeBatch(this.#backlog, this.#tail, batch);
    this.#tail += batch.length;
    if (!this.#publish(batch.length)) throw this.#seat.refusal();
    return true;
  }

  #putLater(bytes: Uint8Array, signal: AbortSignal | undefined): Promise<void> {
    return this.#seat.calls.run(() => this.#put(bytes) || undefined, signal).then(() => {});
  }

  #putBlocking(bytes: Uint8Array, timeout: number): void {
    this.#seat.calls.runSync(() => this.#put(bytes) || undefined, timeout);
  }

  /** How many cells are free. It reads the head only if fewer than `wanted` are known to be. */
  #room(wanted: number): number {
    if (this.#limit - this.#tail < wanted) this.#limit = this.#backlog.look() + this.#backlog.capacity;
    return this.#limit - this.#tail;
  }

  #makeRoom(count: number): boolean {
    while (this.#room(count) < count) {
      if (!this.#drops) {
        this.#backlog.stall(this.#tail);
        return false;
      }
      // If the drop fails, a consumer has just taken that item. Its cell is free either way.
      this.#backlog.drop();
      fence();
      this.#limit++;
    }
    return true;
  }

  #write(bytes: Uint8Array): void {
    this.#backlog.cells.write(this.#backlog.cellAt(this.#tail), bytes);
    this.#tail++;
  }

  #publish(count: number): boolean {
    if (!this.#backlog.publish(this.#tail, count)) return false;
    this.#bell.ring();
    return true;
  }
}
