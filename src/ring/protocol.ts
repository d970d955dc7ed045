/*
 * How the writer and the readers of a ring keep out of each other's way.
 *
 * The writer first raises the *claim* past the items that it is about to write. Then it writes them, and raises
 * the *head* past them. So the items from `claim - capacity`, the oldest, up to the head are safe to read.
 *
 * Each reader and each unopened handle publishes its read position: the first item that it still needs. Under
 * 'wait' the writer claims no more than `capacity` past the slowest of those. Under 'drop-oldest' it ignores them.
 * A reader then looks at the claim after it has used some items, to learn whether they were overwritten meanwhile.
 *
 * These words hold only the low bits of a position, because a 64-bit atomic allocates a BigInt. The head has 31,
 * beside its seal. The *epoch* supplies the high bits: it is the claim divided by 2^29.
 */
import { ACTIVE, type Channel, SLOT_DATA } from '../channel/channel.js';
import { SealableWord } from '../channel/sealable-word.js';
import { type ReaderTable, roleOf, type Slot } from '../threads/reader-table.js';
import { fence, LINE, type Words } from '../threads/words.js';
import type { RingReaderSettings, RingShape } from './options.js';

const HEAD = 0;
const CLAIM = LINE;
const EPOCH = 2 * LINE;
const EPOCH_ITEMS = 2 ** 29;

// In the slot of a reader or of an unopened handle.
const READ_POSITION = SLOT_DATA;
/** How far before its position a reader may still ask for tags: its history and its `tagDelay`. */
const LOOKBACK = SLOT_DATA + 1;
/** How many items a `peek` is waiting for, or 0. */
const AWAITED = SLOT_DATA + 2;

// Sleeping and being woken costs both threads microseconds, so a sync call first looks this many times.
const READER_SPINS = 1000;
const WRITER_SPINS = 200;
/** After this many looks with nothing new, a reader takes it that the writer has paused. */
const QUIET_SPINS = 100;

/** A position is passed inside its object, because V8 allocates to pass or return a number over 2^31. */
interface Positioned {
  readonly position: number;
}

const START: Positioned = { position: 0 };

/** How far the writer has come, as any thread sees it. */
export class RingProgress {
  static readonly WORDS: number = 3 * LINE;

  readonly headWord: SealableWord;
  private epoch = 0;

  constructor(
    readonly words: Words,
    readonly channel: Channel,
    readonly shape: RingShape,
  ) {
    this.headWord = new SealableWord(words, HEAD);
  }

  get head(): number {
    return this.distance(HEAD, START);
  }

  get oldest(): number {
    return Math.max(0, this.lostBy(START));
  }

  writtenPast(reader: Positioned): number {
    return this.distance(HEAD, reader);
  }

  /** How far the oldest item is ahead of `reader`. It is negative if it is behind. */
  lostBy(reader: Positioned): number {
    return this.distance(CLAIM, reader) - this.shape.capacity;
  }

  /** Chooses where a new reader or handle starts, shows that position to the writer, and returns it. */
  join(slot: Slot, table: ReaderTable, start: 'oldest' | 'now', lookback: number, handleSlot?: Slot): number {
    table.words.store(slot.base + LOOKBACK, lookback);
    table.words.store(slot.base + AWAITED, 0);
    let position = start === 'now' ? this.head : handleSlot ? this.positionOf(handleSlot) : this.oldest;
    table.words.store(slot.base + READ_POSITION, position | 0);
    slot.activate(ACTIVE);
    if (this.shape.whenFull === 'drop-oldest' || (start === 'oldest' && handleSlot?.intact)) return position;
    for (;;) {
      // The writer may be about to overwrite this position. So raise the table's revision, and then read the
      // claim. `WritePosition.claim` stores the claim and then reads the revision. Either it sees this reader
      // before it writes, or its claim is seen here and the reader starts later.
      this.channel.readers.revise();
      if (this.oldest <= position) return position;
      position = start === 'now' ? this.head : this.oldest;
      table.words.store(slot.base + READ_POSITION, position | 0);
      this.channel.spaceBell.ring();
    }
  }

  private positionOf(handleSlot: Slot): number {
    const readPosition = this.channel.handleSlots.words.load(handleSlot.base + READ_POSITION);
    const { head } = this;
    return head - ((head - readPosition) >>> 0);
  }

  /**
   * How far the head or the claim is past `origin`. The writer raises the epoch before each claim, so both are
   * always within 2^30 of the epoch's start, and their low bits are enough.
   */
  private distance(at: number, origin: Positioned): number {
    for (;;) {
      const low = at === HEAD ? this.headWord.value : this.words.load(at);
      const epoch = this.words.load(EPOCH);
      const base = epoch * EPOCH_ITEMS;
      // `low` belongs to this epoch only if the epoch was the same before and after it was read.
      if (epoch === this.epoch) return base + (((low - base) << 1) >> 1) - origin.position;
      this.epoch = epoch;
    }
  }
}

/** The writer's side. It looks at the readers' positions only when it has used up the room that it last saw. */
export class WritePosition {
  position = 0;
  cell = 0;

  private readonly words: Words;
  private readonly headWord: SealableWord;
  private readonly channel: Channel;
  private readonly capacity: number;
  private readonly overwrites: boolean;
  /** How far the claim is past the head. It stays ahead after a reservation that was not all committed. */
  private claimed = 0;
  private room = 0;
  private revision = 0;
  /** The size of the last claim for which there was no room. */
  private refused = 0;
  private nextEpochAt = EPOCH_ITEMS;

  constructor(
    { words, headWord, channel, shape }: RingProgress,
    private readonly cells: number,
  ) {
    this.words = words;
    this.headWord = headWord;
    this.channel = channel;
    this.capacity = shape.capacity;
    this.overwrites = shape.whenFull === 'drop-oldest';
  }

  get space(): number {
    return this.overwrites ? this.capacity : Math.max(0, this.capacity - this.mostHeld(unread));
  }

  /** No reader can ask for a tag before this position any more. */
  get oldestTagNeeded(): number {
    return this.position - this.mostHeld(unreadWithLookback);
  }

  /** Claims the next `count` items, at most `capacity`, if there is room. */
  claim(count: number): boolean {
    if (this.overwrites) {
      this.storeClaim(Math.max(count, this.claimed));
    } else {
      if (count > this.room && !this.findRoom(count)) return false;
      this.storeClaim(Math.max(count, this.claimed));
      // The counterpart of `RingProgress.join`: a reader may have joined at an item that this claim covers.
      while (this.channel.readers.revision !== this.revision) {
        if (this.findRoom(count)) continue;
        this.storeClaim(this.claimed);
        return false;
      }
    }
    if (count > this.claimed) this.claimed = count;
    fence();
    return true;
  }

  /** Says `false` if the head is sealed. */
  publish(count: number): boolean {
    if (!this.headWord.move(this.position | 0, (this.position + count) | 0)) return false;
    this.position += count;
    this.cell = (this.cell + count) % this.cells;
    this.claimed -= count;
    this.room = Math.max(0, this.room - count);
    this.channel.dataBell.ring();
    return true;
  }

  /**
   * Gives the readers a moment to empty half the ring, so that the next writes need not look at their
   * positions.
   */
  spin(): void {
    const wanted = Math.max(this.refused, this.capacity >> 1);
    for (let spins = 0; spins < WRITER_SPINS && this.space < wanted; spins++);
  }

  /** Whether a reader in this thread is in the way of `count` items: by default, of the last refused claim. */
  blockedByThisThread(count: number = this.refused): boolean {
    if (this.overwrites) return false;
    const { readers } = this.channel;
    for (let index = 0, size = readers.size; index < size; index++) {
      if (roleOf(readers.status(index)) !== ACTIVE || !this.channel.readsHere(index)) continue;
      if (inWritersWay(readers.words, readers.base(index), this.position | 0) + count > this.capacity)
        return true;
    }
    return false;
  }

  private findRoom(count: number): boolean {
    this.revision = this.channel.readers.revision;
    this.room = this.space;
    if (count <= this.room || count <= this.capacity - this.mostHeld(inWritersWay)) return true;
    this.refused = count;
    return false;
  }

  private storeClaim(ahead: number): void {
    const claim = this.position + ahead;
    if (claim >= this.nextEpochAt) {
      const epoch = Math.floor(claim / EPOCH_ITEMS);
      this.words.store(EPOCH, epoch);
      this.nextEpochAt = (epoch + 1) * EPOCH_ITEMS;
    }
    this.words.store(CLAIM, claim | 0);
  }

  private mostHeld(measure: Measure): number {
    // Handles first. In the other order, a reader that opens through a handle meanwhile could be missed in both.
    const byHandles = this.mostHeldIn(this.channel.handleSlots, measure);
    return Math.max(byHandles, this.mostHeldIn(this.channel.readers, measure));
  }

  private mostHeldIn(table: ReaderTable, measure: Measure): number {
    let most = 0;
    for (let index = 0, size = table.size; index < size; index++) {
      if (roleOf(table.status(index)) !== ACTIVE) continue;
      most = Math.max(most, measure(table.words, table.base(index), this.position | 0));
    }
    return most;
  }
}

/** How many items behind `head` the slot at `base` holds, for some purpose. */
type Measure = (words: Words, base: number, head: number) => number;

const unread: Measure = (words, base, head) => (head - words.load(base + READ_POSITION)) >>> 0;

const unreadWithLookback: Measure = (words, base, head) =>
  unread(words, base, head) + words.load(base + LOOKBACK);

/**
 * Like `unread`, but 0 for a reader that waits to peek at more items than there are. It will make no room, so a
 * writer that waited for it would wait for ever. Its items and history are fewer than `maxWindow`, so the
 * circle's spare cells keep them safe.
 */
const inWritersWay: Measure = (words, base, head) => {
  const held = unread(words, base, head);
  return held < words.load(base + AWAITED) ? 0 : held;
};

/** A reader's side. It looks at the head only when it has used up the items that it last saw. */
export class ReadPosition {
  position = 0;
  cell: number;

  private readonly slotWords: Words;
  private readonly overwritten: boolean;
  private seen = 0;
  private awaited = 0;

  constructor(
    private readonly progress: RingProgress,
    private readonly cells: number,
    private readonly slot: Slot,
    handleSlot: Slot | undefined,
    { start, history, tagDelay }: RingReaderSettings,
  ) {
    const { readers } = progress.channel;
    this.slotWords = readers.words;
    this.overwritten = progress.shape.whenFull === 'drop-oldest';
    this.position = progress.join(slot, readers, start, history + tagDelay, handleSlot);
    this.cell = this.position % cells;
  }

  get available(): number {
    const { head, oldest } = this.progress;
    return Math.max(0, head - (this.overwritten ? Math.max(this.position, oldest) : this.position));
  }

  /** How many of the next `wanted` items are written. If they may be overwritten, ask `skipLost` as well. */
  ready(wanted: number): number {
    if (this.seen < wanted) {
      const written = this.progress.writtenPast(this);
      // Only an overtaken reader is further behind than the circle is long.
      this.seen = Math.min(written, this.cells);
    }
    return Math.min(wanted, this.seen);
  }

  /** If the writer has overtaken this reader, moves to the oldest item. Returns how many were skipped. */
  skipLost(): number {
    if (!this.overwritten) return 0;
    fence();
    const lost = this.progress.lostBy(this);
    if (lost <= 0) return 0;
    this.position += lost;
    this.cell = this.position % this.cells;
    this.seen = 0;
    this.slotWords.store(this.slot.base + READ_POSITION, this.position | 0);
    return lost;
  }

  advance(count: number): void {
    this.position += count;
    this.cell = (this.cell + count) % this.cells;
    this.seen -= count;
    this.slotWords.store(this.slot.base + READ_POSITION, this.position | 0);
    this.progress.channel.spaceBell.ring();
  }

  /** Tells the writer that this reader makes no room until it has `count` items; 0 takes that back. */
  setAwaited(count: number): void {
    if (count === this.awaited || !this.slot.intact) return;
    this.awaited = count;
    this.slotWords.store(this.slot.base + AWAITED, count);
    if (count > 0) this.progress.channel.spaceBell.ring();
  }

  /**
   * Gives the writer a moment to publish `count` items, and longer while it keeps publishing: a reader right
   * behind the writer competes with it for the same cache lines, which slows both.
   */
  spin(count: number): void {
    const batch = Math.max(count, this.progress.shape.capacity >> 2);
    for (let spins = 0, quiet = 0; spins < READER_SPINS && this.seen < batch; spins++) {
      const before = this.seen;
      quiet = this.ready(batch) === before ? quiet + 1 : 0;
      if (quiet >= QUIET_SPINS && before >= count) return;
    }
  }
}
