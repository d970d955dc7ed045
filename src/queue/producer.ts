import { types } from 'node:util';
import { Codec, type ItemInput } from '../channel/codec.js';
import type { WriterEndpoint } from '../channel/endpoints.js';
import { ChannelWriter } from '../channel/writer.js';
import { asBytes, bytes as byteArray, kind } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { type AsyncOptions, promised, type SyncOptions, signalOf, timeoutOf } from '../threads/call-queue.js';
import { fence } from '../threads/words.js';
import { writeBatch, writePacked } from './batches.js';
import { QueueCells, type QueueChannel } from './queue-cells.js';

const array = kind<unknown[]>('an array of items', Array.isArray);
const lengthList = kind<Uint32Array>('a Uint32Array', types.isUint32Array);

/** The one producer of a `WorkQueue`. Every call copies its items, so their memory can be reused at once. */
export class Producer<T = Buffer> extends ChannelWriter {
  readonly #queue: QueueCells;
  readonly #codec: Codec<T>;
  readonly #bell: Bell;
  readonly #drops: boolean;
  readonly #endpoint: WriterEndpoint;
  #tail: number;
  /** Positions before this one are known to have a free cell. */
  #limit = 0;

  static {
    inspectAs(Producer, 'Producer', (producer) => ({
      pushed: producer.#tail,
      state: producer.#endpoint.state,
    }));
  }

  /** @internal */
  constructor(channel: QueueChannel) {
    const endpoint = channel.openWriter();
    super(endpoint);
    this.#queue = new QueueCells(channel.settings);
    this.#codec = new Codec(channel.settings);
    this.#bell = channel.dataBell;
    this.#drops = channel.settings.whenFull === 'drop-oldest';
    this.#endpoint = endpoint;
    this.#tail = this.#queue.look();
  }

  /**
   * Adds an item, and resolves once it is stored. Under `'wait'`, that is when there is room.
   *
   * @example
   * await producer.push(Buffer.from('resize cat.png'));
   */
  push(item: ItemInput<T>, options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      signal?.throwIfAborted();
      const bytes = this.#codec.encode(item);
      if (this.#endpoint.calls.idle && this.#put(bytes)) return Promise.resolve();
      return this.#putLater(this.#codec.structured ? bytes : Buffer.from(bytes), signal);
    });
  }

  /** Like `push`, but blocks the thread. */
  pushSync(item: ItemInput<T>, options?: SyncOptions): void {
    const timeout = timeoutOf(options);
    const bytes = this.#codec.encode(item);
    if (!this.#endpoint.calls.idle || !this.#put(bytes)) this.#putBlocking(bytes, timeout);
  }

  /** Adds an item if that needs no wait, and says whether it did. */
  tryPush(item: ItemInput<T>): boolean {
    const bytes = this.#codec.encode(item);
    return this.#endpoint.calls.idle && this.#put(bytes);
  }

  /**
   * Waits until there is room for all the items, and shows them to consumers in one step. More than `capacity`
   * items is `ERR_TOO_LONG`.
   */
  pushMany(items: readonly ItemInput<T>[], options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      signal?.throwIfAborted();
      const batch = this.#encodeBatch(items);
      if (this.#endpoint.calls.idle && this.#putAll(batch)) return Promise.resolve();
      const copies = this.#codec.structured ? batch : batch.map((bytes) => Buffer.from(bytes));
      return this.#endpoint.calls.run(() => this.#putAll(copies) || undefined, signal).then(() => {});
    });
  }

  /** Like `pushMany`, but blocks the thread. */
  pushManySync(items: readonly ItemInput<T>[], options?: SyncOptions): void {
    const timeout = timeoutOf(options);
    const batch = this.#encodeBatch(items);
    this.#endpoint.calls.runSync(() => this.#putAll(batch) || undefined, timeout);
  }

  /**
   * Adds as many of the first items as need no wait, and returns how many. So unlike `pushMany` and
   * `tryPushManyFrom`, it may store only some. If one of those that fit is not valid, it throws and stores
   * none.
   *
   * @example
   * const left = jobs.slice(producer.tryPushMany(jobs));
   */
  tryPushMany(items: readonly ItemInput<T>[]): number {
    const { length } = array(items, 'items');
    const encoded: Uint8Array[] = [];
    const fitting = this.#drops ? length : Math.min(length, this.#room(length));
    for (let index = 0; index < fitting; index++) encoded.push(this.#codec.encode(items[index]));
    this.#endpoint.assertOpen();
    if (!this.#endpoint.calls.idle) return 0;
    let stored = 0;
    while (stored < fitting && this.#makeRoom(1)) {
      const end = Math.min(fitting, stored + this.#limit - this.#tail);
      for (let index = stored; index < end; index++) this.#write(encoded[index]);
      if (this.#publish(end - stored)) stored = end;
      else if (stored > 0) break;
      else throw this.#endpoint.whyNotOpen();
    }
    return stored;
  }

  /**
   * Like `pushMany`, for items that lie back to back in `from`, as `popManyInto` gives them.
   *
   * @example
   * await producer.pushManyFrom(Buffer.from('catmouse'), Uint32Array.of(3, 5));
   */
  pushManyFrom(from: Uint8Array, lengths: Uint32Array, options?: AsyncOptions): Promise<void> {
    return promised(() => {
      const signal = signalOf(options);
      signal?.throwIfAborted();
      const size = this.#checkPacked(from, lengths);
      if (this.#endpoint.calls.idle && this.#putPacked(from, lengths)) return Promise.resolve();
      const copies = [Buffer.from(from.subarray(0, size)), lengths.slice()] as const;
      return this.#endpoint.calls.run(() => this.#putPacked(...copies) || undefined, signal).then(() => {});
    });
  }

  /** Like `pushManyFrom`, but blocks the thread. */
  pushManyFromSync(from: Uint8Array, lengths: Uint32Array, options?: SyncOptions): void {
    const timeout = timeoutOf(options);
    this.#checkPacked(from, lengths);
    this.#endpoint.calls.runSync(() => this.#putPacked(from, lengths) || undefined, timeout);
  }

  /**
   * Adds all of the items if that needs no wait, and otherwise none. It says which. Unlike `tryPushMany`, it
   * never stores only some.
   */
  tryPushManyFrom(from: Uint8Array, lengths: Uint32Array): boolean {
    this.#checkPacked(from, lengths);
    return this.#endpoint.calls.idle && this.#putPacked(from, lengths);
  }

  #put(bytes: Uint8Array): boolean {
    this.#endpoint.assertOpen();
    if (!this.#makeRoom(1)) return false;
    this.#write(bytes);
    if (!this.#publish(1)) throw this.#endpoint.whyNotOpen();
    return true;
  }

  #checkCount(count: number): void {
    const limit = this.#queue.capacity;
    if (count <= limit) return;
    const message = `${count} items cannot be pushed at once, as capacity is ${limit}. Push fewer, or raise it.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  /** Gives the number of bytes that the items take. */
  #checkPacked(from: Uint8Array, lengths: Uint32Array): number {
    this.#codec.assertBytes('pushManyFrom', 'pushMany');
    const given = byteArray(from, 'from').length;
    const count = lengthList(lengths, 'lengths').length;
    // A `lengths` that has been transferred looks empty. This throws for it, or the items would be lost
    // silently.
    if (count === 0) asBytes(lengths, 'lengths');
    this.#checkCount(count);
    let size = 0;
    for (let index = 0; index < count; index++) {
      this.#codec.assertFits(lengths[index]);
      size += lengths[index];
    }
    if (size > given) throw new RangeError(`lengths add up to ${size} bytes, but from has only ${given}.`);
    return size;
  }

  #encodeBatch(items: readonly ItemInput<T>[]): Uint8Array[] {
    const { length } = array(items, 'items');
    this.#checkCount(length);
    const batch = new Array<Uint8Array>(length);
    for (let index = 0; index < length; index++) batch[index] = this.#codec.encode(items[index]);
    return batch;
  }

  #putAll(batch: Uint8Array[]): boolean {
    this.#endpoint.assertOpen();
    if (!this.#makeRoom(batch.length)) return false;
    writeBatch(this.#queue, this.#tail, batch);
    return this.#publishAll(batch.length);
  }

  #putPacked(from: Uint8Array, lengths: Uint32Array): boolean {
    this.#endpoint.assertOpen();
    if (!this.#makeRoom(lengths.length)) return false;
    writePacked(this.#queue, this.#tail, from, lengths);
    return this.#publishAll(lengths.length);
  }

  #publishAll(count: number): true {
    this.#tail += count;
    if (!this.#publish(count)) throw this.#endpoint.whyNotOpen();
    return true;
  }

  #putLater(bytes: Uint8Array, signal: AbortSignal | undefined): Promise<void> {
    return this.#endpoint.calls.run(() => this.#put(bytes) || undefined, signal).then(() => {});
  }

  #putBlocking(bytes: Uint8Array, timeout: number): void {
    this.#endpoint.calls.runSync(() => this.#put(bytes) || undefined, timeout);
  }

  /** How many cells are free. It reads the head only if fewer than `wanted` are known to be. */
  #room(wanted: number): number {
    if (this.#limit - this.#tail < wanted) this.#limit = this.#queue.look() + this.#queue.capacity;
    return this.#limit - this.#tail;
  }

  #makeRoom(count: number): boolean {
    while (this.#room(count) < count) {
      if (!this.#drops) {
        this.#queue.stall(this.#tail);
        return false;
      }
      // If the drop fails, a consumer has just taken that item. Its cell is free either way.
      this.#queue.drop();
      fence();
      this.#limit++;
    }
    return true;
  }

  #write(bytes: Uint8Array): void {
    this.#queue.cells.write(this.#queue.cellAt(this.#tail), bytes);
    this.#tail++;
  }

  #publish(count: number): boolean {
    if (!this.#queue.publish(this.#tail, count)) return false;
    this.#bell.ring();
    return true;
  }
}
