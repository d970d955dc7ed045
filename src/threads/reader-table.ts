import { LINE, type Words } from './words.js';

// The header line.
const USED = 0;
const FIRST_FREE = 1;
const LAST_HOLDER = 2;
const REVISION = 3;

// Each slot is one line.
const HOLDER = 0;
const STATUS = 1;
/** A slot's words from this one up to `LINE` belong to the buffer that uses the table. */
export const PAYLOAD = 2;

// A status holds a role and a generation. The generation rises whenever the slot is claimed or freed, so that a
// late compare-and-swap cannot change a slot that another reader has by then.
const ROLES = 16;
/** The role of a slot that is free, or not yet activated. A buffer numbers its own roles from 1 to 15. */
export const IDLE = 0;

/** The holder of slots claimed through the buffer that was created rather than attached. */
export const CREATOR = 1;

export function roleOf(status: number): number {
  return status & (ROLES - 1);
}

/**
 * The open readers, as slots that any thread can claim, scan and free without a lock. A slot is claimed by writing
 * its holder into it: the number of the handle that the reader was opened through. So at whatever point a thread
 * is terminated, `release` finds every slot that it had.
 */
export class ReaderTable {
  /** `words` are zeroed at first. They have `wordsFor(capacity)` words, or can grow to that. */
  constructor(
    readonly words: Words,
    readonly capacity: number,
  ) {}

  static wordsFor(capacity: number): number {
    return (capacity + 1) * LINE;
  }

  /** Slots from this index on have never been claimed. */
  get size(): number {
    const used = this.words.load(USED);
    this.words.cover(ReaderTable.wordsFor(used));
    return used;
  }

  /**
   * Changes with every activation and `revise()`. A scan can miss a reader that takes over from another (the
   * new slot behind the scan, the freed one ahead of it), but not while the revision stays the same.
   */
  get revision(): number {
    return this.words.load(REVISION);
  }

  revise(): void {
    this.words.add(REVISION, 1);
  }

  /** A holder number for a new handle. */
  newHolder(): number {
    return this.words.add(LAST_HOLDER, 1) + CREATOR;
  }

  /** The first word of a slot. */
  base(index: number): number {
    return (index + 1) * LINE;
  }

  status(index: number): number {
    return this.words.load(this.base(index) + STATUS);
  }

  holder(index: number): number {
    return this.words.load(this.base(index) + HOLDER);
  }

  /** Claims a slot, if one is free. Scans ignore it until its payload is written and it is activated. */
  claim(holder: number): Slot | undefined {
    const hint = this.words.load(FIRST_FREE);
    const slot = this.claimFrom(hint, holder) ?? this.claimFrom(0, holder);
    if (slot) this.words.replace(FIRST_FREE, hint, slot.index + 1);
    return slot;
  }

  /** Gives a slot another role, unless its status has changed from `status`. */
  recast(index: number, status: number, role: number): boolean {
    return this.words.replace(this.base(index) + STATUS, status, status - roleOf(status) + role);
  }

  /** Frees a slot in whatever role, unless its generation has changed from that in `status`. */
  free(index: number, status: number, holder: number): boolean {
    const base = this.base(index);
    const generation = status - roleOf(status);
    for (;;) {
      const current = this.status(index);
      if (current - roleOf(current) !== generation) return false;
      if (this.words.replace(base + STATUS, current, (generation + ROLES) | 0)) break;
    }
    this.words.replace(base + HOLDER, holder, 0);
    if (index < this.words.load(FIRST_FREE)) this.words.store(FIRST_FREE, index);
    return true;
  }

  /** Frees every slot of `holder`, calling `beforeFree` for each, and returns how many there were. */
  release(holder: number, beforeFree?: (index: number, status: number) => void): number {
    let freed = 0;
    for (let index = 0, size = this.size; index < size; index++) {
      // The status is read first: if the slot changes hands after that, `free` sees another generation.
      const status = this.status(index);
      if (this.holder(index) !== holder) continue;
      beforeFree?.(index, status);
      if (this.free(index, status, holder)) freed++;
    }
    return freed;
  }

  /** How many slots have `role`. Other threads may change that during the count. */
  count(role: number): number {
    let found = 0;
    for (let index = 0, size = this.size; index < size; index++) {
      if (roleOf(this.status(index)) === role) found++;
    }
    return found;
  }

  private claimFrom(start: number, holder: number): Slot | undefined {
    for (let index = start; index < this.capacity; index++) {
      this.words.cover(ReaderTable.wordsFor(index + 1));
      if (this.holder(index) !== 0) continue;
      // The slot is counted in `size` before it is claimed, or `release` could stop short of it.
      this.words.replace(USED, index, index + 1);
      const base = this.base(index);
      if (this.words.replace(base + HOLDER, 0, holder)) {
        return new Slot(this, index, holder, this.words.add(base + STATUS, ROLES));
      }
    }
    return undefined;
  }
}

/** One generation of a slot, as the reader that claimed it sees it. */
export class Slot {
  readonly base: number;
  private readonly words: Words;

  constructor(
    private readonly table: ReaderTable,
    readonly index: number,
    readonly holder: number,
    /** The status that this reader last gave the slot. */
    public status: number,
  ) {
    this.base = table.base(index);
    this.words = table.words;
  }

  /** Nobody has freed the slot, or changed its role, since this reader activated it. */
  get intact(): boolean {
    return this.words.load(this.base + STATUS) === this.status;
  }

  /** The role that the slot has now, or `IDLE` if it has been freed since. */
  get role(): number {
    const current = this.table.status(this.index);
    return current - roleOf(current) === this.status - roleOf(this.status) ? roleOf(current) : IDLE;
  }

  /** Shows the slot to scans, in `role`. Fails if the slot is no longer intact. */
  activate(role: number): boolean {
    const activated = this.table.recast(this.index, this.status, role);
    this.status += role - roleOf(this.status);
    this.table.revise();
    return activated;
  }

  /** Says whether this call was the one that freed it. */
  free(): boolean {
    return this.table.free(this.index, this.status, this.holder);
  }
}
