import { Cells } from '../channel/cells.js';
import { ACTIVE, Channel, type ChannelSettings, type ChannelType, SLOT_DATA } from '../channel/channel.js';
import type { ItemSettings } from '../channel/codec.js';
import { Frontier } from '../channel/frontier.js';
import { IDLE, type ReaderTable, roleOf, type Slot } from '../threads/reader-table.js';
import { LINE, Words } from '../threads/words.js';

export const LATEST: ChannelType<'Latest'> = {
  kind: 'Latest',
  writer: 'writer',
  reader: 'reader',
  limit: 'maxReaders',
};

export type LatestSettings = ChannelSettings & ItemSettings;
export type LatestChannel = Channel<'Latest', LatestSettings>;

export const NO_CELL = -1;
export const MAX_READERS = 10_000;

/** A `Frontier`: one more than the cell that holds the newest value. */
const NEWEST = 0;

// A pin is one more than a cell, or ASKING, under a tag for the slot's tenancy. The tag keeps a reader that was
// released while it still ran from moving the pin of the slot's next tenant.
const PIN = SLOT_DATA;
const PIN_BITS = 14;
const PIN_MASK = (1 << PIN_BITS) - 1;
const ASKING = PIN_MASK;

/** The writer rotates through about this much memory between two looks at the pins. */
const ROTATION_BYTES = 64 * 1024;

/**
 * The protocol of `Latest`, in which nobody waits or retries. There is a cell for each reader to pin, one for
 * the newest value and one to write in, so the writer always finds a free one.
 *
 * A reader cannot just pin the cell that it saw as the newest, which might be reused in between. It first
 * marks its pin as asking. Then either it or the writer, whichever is first, swaps the newest cell in.
 */
export class Board {
  readonly cells: Cells;
  private readonly frontier: Frontier;
  private readonly readers: ReaderTable;

  // The writer's own state.
  private readonly free: number[] = [];
  private readonly taken: Uint8Array;
  private shown: number;

  constructor({ settings, readers }: LatestChannel) {
    const offset = Channel.bytesNeeded(LATEST, settings.maxReaders);
    this.frontier = new Frontier(new Words(settings.memory, offset, LINE), NEWEST);
    this.cells = new Cells(settings.memory, offset + LINE * 4, settings.maxItemBytes);
    this.readers = readers;
    this.taken = new Uint8Array(settings.maxReaders + 2);
    this.shown = this.newest;
  }

  static allocate(maxReaders: number, maxItemBytes: number): SharedArrayBuffer {
    const offset = Channel.bytesNeeded(LATEST, maxReaders) + LINE * 4;
    return Cells.allocate(offset, maxReaders + 2, maxItemBytes, 'maxReaders');
  }

  get newest(): number {
    return this.frontier.value - 1;
  }

  /** The cell for the next value. It stays the same until `publish`. */
  draft(): number {
    if (this.free.length === 0) this.findFreeCells();
    return this.free[this.free.length - 1];
  }

  /** Makes the draft the newest value, unless the board is sealed. */
  publish(): boolean {
    const before = this.shown;
    this.shown = this.free.pop() as number;
    return this.frontier.move(before + 1, this.shown + 1);
  }

  /** For a reader that has seen the outcome settled, before its last look. */
  seal(): void {
    this.frontier.seal();
  }

  /** Gives a new reader an empty pin. */
  enter(slot: Slot): void {
    const { words } = this.readers;
    const at = slot.base + PIN;
    for (let old = words.load(at); slot.intact; old = words.load(at)) {
      if (words.replace(at, old, tagOf(slot))) break;
    }
    slot.activate(ACTIVE);
  }

  /** Moves a reader's pin from `held` to the newest cell, and returns that. It is void if the slot was lost. */
  pinNewest(slot: Slot, held: number): number {
    const { words } = this.readers;
    const at = slot.base + PIN;
    const tag = tagOf(slot);
    if (!words.replace(at, tag | (held + 1), tag | ASKING)) return NO_CELL;
    const { newest } = this;
    if (words.replace(at, tag | ASKING, tag | (newest + 1))) return newest;
    return (words.load(at) & PIN_MASK) - 1;
  }

  // A reader that asks after this scan gets the cell that is newest now or one published later. None of those
  // is written again before the next scan, which will see the pin.
  private findFreeCells(): void {
    const { readers, taken, free, newest } = this;
    const slots = readers.size;
    taken.fill(0);
    if (newest !== NO_CELL) taken[newest] = 1;
    for (let index = 0; index < slots; index++) {
      if (roleOf(readers.status(index)) === IDLE) continue;
      const cell = this.settlePin(readers.base(index) + PIN, newest);
      if (cell !== NO_CELL) taken[cell] = 1;
    }
    // Low cells first, so that large cells which no reader makes necessary are never touched.
    const wanted = ROTATION_BYTES / this.cells.stride;
    for (let cell = 0; cell < taken.length && free.length < wanted; cell++) {
      if (taken[cell] === 0) free.push(cell);
    }
  }

  /** The cell that a pin holds, after answering it if it is asking. */
  private settlePin(at: number, newest: number): number {
    const { words } = this.readers;
    let pin = words.load(at);
    if ((pin & PIN_MASK) === ASKING) {
      if (words.replace(at, pin, (pin & ~PIN_MASK) | (newest + 1))) return newest;
      pin = words.load(at);
    }
    // A reader that is asking again began during this scan, so it cannot get a cell that the scan frees.
    return (pin & PIN_MASK) === ASKING ? newest : (pin & PIN_MASK) - 1;
  }
}

function tagOf(slot: Slot): number {
  return (slot.status - roleOf(slot.status)) << PIN_BITS;
}
