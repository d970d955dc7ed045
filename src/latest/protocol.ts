import { Cells } from '../channel/cells.js';
import { ACTIVE, Channel, type ChannelSettings, type ChannelType, SLOT_DATA } from '../channel/channel.js';
import type { ItemSettings } from '../channel/codec.js';
import { SealableWord } from '../channel/sealable-word.js';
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

/** A `SealableWord`: the number of the cell that holds the newest value, plus 1. */
const NEWEST = 0;

// A pin names the cell that a reader is using, which the writer must not reuse. Its low bits are that cell's
// number plus 1, or REQUESTED. Its high bits are the slot's generation. Without those, a reader that was
// released while it still ran could move the pin of the next reader in that slot.
const PIN = SLOT_DATA;
const PIN_BITS = 14;
const PIN_MASK = (1 << PIN_BITS) - 1;
const REQUESTED = PIN_MASK;

/** The writer rotates through about this much memory between two looks at the pins. */
const ROTATION_BYTES = 64 * 1024;

/**
 * The protocol of `Latest`, in which nobody waits or retries. There is a cell for each reader to pin, one for
 * the newest value and one to write in, so the writer always finds a free one.
 *
 * A reader cannot just pin the cell that it saw as the newest: the writer might reuse that cell before the pin
 * is stored. So it first sets its pin to REQUESTED. Then either it or the writer, whichever is first, replaces
 * that with the newest cell.
 */
export class LatestProtocol {
  readonly cells: Cells;
  private readonly newestWord: SealableWord;
  private readonly readers: ReaderTable;

  // The writer's own state.
  private readonly free: number[] = [];
  private readonly taken: Uint8Array;
  private published: number;

  constructor({ settings, readers }: LatestChannel) {
    const offset = Channel.bytesNeeded(LATEST, settings.maxReaders);
    this.newestWord = new SealableWord(new Words(settings.memory, offset, LINE), NEWEST);
    this.cells = new Cells(settings.memory, offset + LINE * 4, settings.maxItemBytes);
    this.readers = readers;
    this.taken = new Uint8Array(settings.maxReaders + 2);
    this.published = this.newest;
  }

  static allocate(maxReaders: number, maxItemBytes: number): SharedArrayBuffer {
    const offset = Channel.bytesNeeded(LATEST, maxReaders) + LINE * 4;
    return Cells.allocate(offset, maxReaders + 2, maxItemBytes, 'maxReaders');
  }

  get newest(): number {
    return this.newestWord.value - 1;
  }

  /** The cell for the next value. It stays the same until `publish`. */
  nextCell(): number {
    if (this.free.length === 0) this.findFreeCells();
    return this.free[this.free.length - 1];
  }

  /** Makes `nextCell` the newest value. Says `false` if a reader has sealed the buffer. */
  publish(): boolean {
    const before = this.published;
    this.published = this.free.pop() as number;
    return this.newestWord.move(before + 1, this.published + 1);
  }

  /** A reader calls this once it has seen the outcome settled, before its last look. See `SealableWord`. */
  seal(): void {
    this.newestWord.seal();
  }

  /** Gives a new reader an empty pin. */
  initPin(slot: Slot): void {
    const { words } = this.readers;
    const at = slot.base + PIN;
    for (let old = words.load(at); slot.intact; old = words.load(at)) {
      if (words.replace(at, old, generationOf(slot))) break;
    }
    slot.activate(ACTIVE);
  }

  /**
   * Moves a reader's pin from `held` to the newest cell, and returns that. The result means nothing if the slot
   * was released meanwhile, so check that afterwards.
   */
  pinNewest(slot: Slot, held: number): number {
    const { words } = this.readers;
    const at = slot.base + PIN;
    const generation = generationOf(slot);
    if (!words.replace(at, generation | (held + 1), generation | REQUESTED)) return NO_CELL;
    const { newest } = this;
    if (words.replace(at, generation | REQUESTED, generation | (newest + 1))) return newest;
    return (words.load(at) & PIN_MASK) - 1;
  }

  // A reader that requests a pin after this scan gets the cell that is newest now, or one published later. None
  // of those is written again before the next scan, which will see the pin.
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
    // Take the low cells first. Memory that is never touched costs nothing, and cells may be large.
    const wanted = ROTATION_BYTES / this.cells.stride;
    for (let cell = 0; cell < taken.length && free.length < wanted; cell++) {
      if (taken[cell] === 0) free.push(cell);
    }
  }

  /** The cell that a pin holds. A pin that is REQUESTED is given the newest. */
  private settlePin(at: number, newest: number): number {
    const { words } = this.readers;
    let pin = words.load(at);
    if ((pin & PIN_MASK) === REQUESTED) {
      if (words.replace(at, pin, (pin & ~PIN_MASK) | (newest + 1))) return newest;
      pin = words.load(at);
    }
    // If it is REQUESTED again, that request began during this scan, and so cannot get a cell that the scan
    // frees.
    return (pin & PIN_MASK) === REQUESTED ? newest : (pin & PIN_MASK) - 1;
  }
}

function generationOf(slot: Slot): number {
  return (slot.status - roleOf(slot.status)) << PIN_BITS;
}
