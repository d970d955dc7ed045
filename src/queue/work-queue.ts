import { Channel } from '../channel/channel.js';
import { checkItemOptions, type ItemOptions } from '../channel/codec.js';
import { stateOf } from '../channel/endpoints.js';
import { Shareable } from '../channel/shareable.js';
import { integer, oneOf } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Handle } from '../threads/handle.js';
import { Consumer } from './consumer.js';
import { Producer } from './producer.js';
import { QueueCells, type QueueChannel, WORK_QUEUE } from './queue-cells.js';

/** Options of `WorkQueue.create`. */
export interface WorkQueueOptions extends ItemOptions {
  /** How many items the queue holds. */
  capacity: number;
  /** Whether a push to a full queue waits, which is the default, or drops the oldest item and counts it. */
  whenFull?: 'wait' | 'drop-oldest' | undefined;
  /** How many consumers may be open at once, in all threads. Default: 1024. */
  maxConsumers?: number | undefined;
}

/** Opens a queue in another thread, with `WorkQueue.attach`. */
export type WorkQueueHandle = Handle<'WorkQueue'>;

const CHECKS = {
  capacity: integer(1),
  whenFull: oneOf('wait', 'drop-oldest'),
  maxConsumers: integer(1, 2 ** 20),
};

/**
 * A lock-free queue with one producer and many consumers, in any threads. Each item reaches exactly one
 * consumer or is counted in `dropped`.
 *
 * @example
 * const queue = WorkQueue.create({ capacity: 256, maxItemBytes: 1024 });
 * new Worker(script, { workerData: queue.share() });
 * // There: for await (const job of WorkQueue.attach(workerData).consumer()) run(job);
 */
export class WorkQueue<T = Buffer> extends Shareable<'WorkQueue'> {
  readonly #channel: QueueChannel;
  readonly #queue: QueueCells;

  static {
    inspectAs(WorkQueue, 'WorkQueue', (queue) => ({
      size: queue.size,
      capacity: queue.#queue.capacity,
      dropped: queue.dropped,
      consumers: queue.#channel.readerCount,
      state: stateOf(queue.#channel),
    }));
  }

  private constructor(channel: QueueChannel) {
    super('WorkQueue', channel);
    this.#channel = channel;
    this.#queue = new QueueCells(channel.settings);
  }

  /** A new queue for any value that `v8.serialize` takes. All its memory is reserved now. */
  static create<T = unknown>(options: WorkQueueOptions & { codec: 'structured' }): WorkQueue<T>;
  /** A new queue, for bytes unless `codec` says otherwise. All its memory is reserved now. */
  static create<T = Buffer>(options: WorkQueueOptions): WorkQueue<T>;
  static create<T>(options: WorkQueueOptions): WorkQueue<T> {
    const checked = checkItemOptions(options, CHECKS);
    const { maxItemBytes, codec, whenFull = 'wait', maxConsumers: maxReaders = 1024 } = checked;
    const capacity = CHECKS.capacity(checked.capacity, 'capacity');
    const memory = QueueCells.allocate(maxReaders, capacity, maxItemBytes);
    const settings = { memory, maxReaders, maxItemBytes, codec, capacity, whenFull };
    return new WorkQueue(Channel.create(WORK_QUEUE, settings));
  }

  /** Opens what `share()` returned, in any thread. */
  static attach<T = Buffer>(handle: WorkQueueHandle): WorkQueue<T> {
    return new WorkQueue(Channel.attach(WORK_QUEUE, handle));
  }

  /** How many items wait for a consumer. Other threads may change that at any moment. */
  get size(): number {
    return this.#queue.size;
  }

  /** How many items `'drop-oldest'` has dropped so far. */
  get dropped(): number {
    return this.#queue.dropped;
  }

  /** Opens the one producer, in any thread. A second is a `TypeError`. */
  producer(): Producer<T> {
    return new Producer(this.#channel);
  }

  /**
   * Opens a consumer, for use in this thread.
   *
   * @example
   * for await (const job of queue.consumer()) run(job);
   */
  consumer(): Consumer<T> {
    return new Consumer(this.#channel);
  }
}
