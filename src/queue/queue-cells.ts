import { Cells } from '../channel/cells.js';
import { Channel, type ChannelSettings, type ChannelType } from '../channel/channel.js';
import type { ItemSettings } from '../channel/codec.js';
import { SealableWord } from '../channel/sealable-word.js';
import { fence, LINE, Words } from '../threads/words.js';

export const WORK_QUEUE: ChannelType<'WorkQueue'> = {
  kind: 'WorkQueue',
  writer: 'producer',
  reader: 'consumer',
  limit: 'maxConsumers',
};

export interface QueueSettings extends ChannelSettings, ItemSettings {
  readonly capacity: number;
  readonly whenFull: 'wait' | 'drop-oldest';
}

export type QueueChannel = Channel<'WorkQueue', QueueSettings>;

/** 64 bits: twice the position of the oldest item, plus the lowest bit of the number of drops. */
const HEAD = 0;
/** A `SealableWord`: the position after the newest item. It is never more than `capacity` past the head. */
const TAIL = LINE;
/** 64 bits: the number of drops, or one less while a drop is under way. */
const DROPPED = 2 * LINE;
/** The low 32 bits of the tail when the producer last found no room. */
const STALLED_AT = DROPPED + 2;
const WORDS = 3 * LINE;

/**
 * The protocol of `WorkQueue`. The producer fills a cell and then moves the tail. A consumer copies the oldest
 * item first, and then claims it by moving the head on with a compare-and-swap. A drop is the same swap.
 *
 * A cell is written again only when the head has passed it. So a swap that succeeds proves that the cell was
 * not overwritten during the copy, and after one that fails the copy is thrown away. The head never repeats a
 * value. Nobody holds a lock, so a thread that is terminated blocks no other.
 */
export class QueueCells {
  readonly cells: Cells;
  readonly capacity: number;
  private readonly words: Words;
  private readonly tail: SealableWord;
  /** The head word as `look` last saw it. */
  private head = 0;
  /** A position that the tail is known to have reached. */
  private knownTail = 0;

  constructor({ memory, maxReaders, maxItemBytes, capacity }: QueueSettings) {
    const offset = Channel.bytesNeeded(WORK_QUEUE, maxReaders);
    this.words = new Words(memory, offset, WORDS);
    this.tail = new SealableWord(this.words, TAIL);
    this.cells = new Cells(memory, offset + WORDS * 4, maxItemBytes);
    this.capacity = capacity;
  }

  static allocate(maxConsumers: number, capacity: number, maxItemBytes: number): SharedArrayBuffer {
    const offset = Channel.bytesNeeded(WORK_QUEUE, maxConsumers) + WORDS * 4;
    return Cells.allocate(offset, capacity, maxItemBytes, 'capacity');
  }

  get size(): number {
    // Both ends may move between the two loads.
    return Math.min(this.countFrom(this.look()), this.capacity);
  }

  get dropped(): number {
    const before = this.words.loadWide(DROPPED);
    const head = this.words.loadWide(HEAD);
    const after = this.words.loadWide(DROPPED);
    // The head's bit flips in the very swap that drops an item, so the count is exact even if the producer is
    // terminated before it stores the new number.
    return after === before && after % 2 !== head % 2 ? after + 1 : after;
  }

  /** The position of the oldest item, for a following `claim` or `drop`. */
  look(): number {
    this.head = this.words.loadWide(HEAD);
    return Math.floor(this.head / 2);
  }

  /** How many items there are from `position` on. It reads the tail only if fewer than `wanted` are known. */
  countFrom(position: number, wanted = Infinity): number {
    if (this.knownTail - position < wanted) {
      this.knownTail = position + ((this.tail.value - position) & 0x7fff_ffff);
    }
    return this.knownTail - position;
  }

  cellAt(position: number): number {
    // Exact below 2^52, and faster than `%`, which is a library call for doubles.
    return position - Math.floor(position / this.capacity) * this.capacity;
  }

  /** Takes the `count` oldest items, unless the head has moved since `look`. With 0 it only checks that. */
  claim(count: number): boolean {
    fence();
    return this.words.replaceWide(HEAD, this.head, this.head + 2 * count);
  }

  /** Drops the oldest item, unless the head has moved since `look`. For the producer only. */
  drop(): void {
    const { head, words } = this;
    if (words.replaceWide(HEAD, head, head % 2 === 0 ? head + 3 : head + 1)) {
      words.storeWide(DROPPED, words.loadWide(DROPPED) + 1);
    }
  }

  /**
   * Notes that there is no room at `tail`, so that a consumer which later finds the queue empty can wake the
   * producer. For the producer only, before it waits.
   */
  stall(tail: number): void {
    if (!this.stalledAt(tail)) this.words.store(STALLED_AT, tail | 0);
  }

  stalledAt(tail: number): boolean {
    return this.words.load(STALLED_AT) === (tail | 0);
  }

  /** Shows consumers the `count` items before `tail`, unless the queue is sealed. For the producer only. */
  publish(tail: number, count: number): boolean {
    return this.tail.move((tail - count) | 0, tail | 0);
  }

  /** A consumer calls this once it has seen the outcome settled, before its last look. See `SealableWord`. */
  seal(): void {
    this.tail.seal();
  }
}
