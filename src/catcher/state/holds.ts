import { nodeThreads } from '../../builtins.js';
import type { LengthIndex } from '../../threads/length-index.js';
import { IDLE, PAYLOAD, ReaderTable, roleOf, Slot } from '../../threads/reader-table.js';
import { Words } from '../../threads/words.js';
import type { Bells } from './bells.js';
import type { Demand } from './demand.js';
import type { Policy } from './policy.js';

// Whom a hold is for.
export const CURSOR = 1;
/** A handle that has not opened a cursor yet. */
export const HANDLE = 2;
/** A call such as `readAt`. It keeps its own bytes, but does not let the unread ones before them be freed. */
export const CALL = 3;
export const EVICTED = 4;

// A slot's payload.
const POSITION = PAYLOAD;
const OPTIONAL_BELOW = PAYLOAD + 2;
const THREAD = PAYLOAD + 4;
const PERMIT = PAYLOAD + 5;
const PERMIT_STATUS = PAYLOAD + 6;

// In the control block.
const OLDEST = 0;
const AWAITED = 2;
/** Where the last cursor or handle stood when it closed. With none open, nothing past it is freed. */
const LAST_POSITION = 4;

const MAX_SLOTS = 2 ** 22;
/** Readers ask the owner to free what they have passed at each multiple of this. It is a power of two. */
export const TRIM_STRIDE: number = 1024 * 1024;

export interface HoldsMemory {
  readonly slots: SharedArrayBuffer;
  readonly permits: SharedArrayBuffer | undefined;
}

/** Names one hold, by its slot and that slot's generation, in any thread. */
export interface HoldId {
  readonly index: number;
  readonly status: number;
  readonly holder: number;
}

export interface Blocker extends HoldId {
  readonly position: number;
  readonly evictable: boolean;
}

interface HoldsContext {
  readonly policy: Policy;
  readonly index: LengthIndex;
  readonly bells: Bells;
  readonly demand: Demand;
}

/**
 * Which bytes readers still need, and so which may be freed. Each hold is a slot of the reader table, with a
 * position. The bytes from there up to some offset can be optional: kept while there is room, and no longer.
 *
 * Freeing races with a reader that opens, or seeks back. The reader writes its position, revises the table and
 * then reads `oldest`. The freeing side raises `oldest` and then reads the revision, and scans again if that
 * has changed. So the reader is refused, or its bytes are kept.
 */
export class Holds {
  static readonly WORDS = 6;

  /** Positions matter only if something is freed according to them. */
  readonly tracks: boolean;
  readonly table: ReaderTable;
  /** One for each open cursor, under `maxCursors`. Claiming a permit is what makes the limit exact. */
  private readonly permits: ReaderTable | undefined;

  /** The slot that stopped the last scan. It is the likeliest to stop the next. */
  private scanFrom = 0;
  /** The result of the last scan with `force`. It stays safe until the revision changes, as readers only move on. */
  private forcedRevision = -1;
  private forcedLowest = 0;
  /** This thread's slots as of `localRevision`. A slot cannot become this thread's without a new revision. */
  private localSlots: number[] | undefined;
  private localRevision = 0;

  constructor(
    private readonly words: Words,
    private readonly at: number,
    private readonly context: HoldsContext,
    memory?: HoldsMemory,
  ) {
    const { tracksReaders, maxCursors } = context.policy;
    const open = (shared: SharedArrayBuffer | undefined, capacity: number): ReaderTable =>
      new ReaderTable(shared ? new Words(shared) : Words.local(ReaderTable.wordsFor(3)), capacity);
    this.tracks = tracksReaders;
    this.table = open(memory?.slots, MAX_SLOTS);
    this.permits = maxCursors < MAX_SLOTS ? open(memory?.permits, maxCursors) : undefined;
  }

  share(): HoldsMemory {
    const share = ({ words, capacity }: ReaderTable): SharedArrayBuffer =>
      words.share(ReaderTable.wordsFor(capacity));
    return { slots: share(this.table), permits: this.permits && share(this.permits) };
  }

  /** Lets go of shared memory, once every hold is closed for good. */
  drop(): void {
    this.table.words.drop();
    this.permits?.words.drop();
  }

  get shared(): boolean {
    return this.words.shared;
  }

  get maxCursors(): number {
    return (this.permits ?? this.table).capacity;
  }

  /** No reader is admitted below this. The store's floor follows it, and is never above it. */
  get oldest(): number {
    return this.words.loadWide(this.at + OLDEST);
  }

  /** The offset that the slowest reader must reach for the filler to go on, or 0 if the filler is not waiting. */
  get awaited(): number {
    return this.words.loadWide(this.at + AWAITED);
  }

  /** The filler sets this and then scans again. A reader stores its position and then reads this. */
  set awaited(offset: number) {
    this.words.storeWide(this.at + AWAITED, offset);
  }

  /** The filler is waiting for room that no cursor or handle can make. */
  get nobodyCanMakeRoom(): boolean {
    const { awaited } = this;
    if (awaited === 0) return false;
    const { revision } = this.table;
    if (this.hasReaders) return false;
    return this.words.loadWide(this.at + LAST_POSITION) < awaited && this.table.revision === revision;
  }

  /** Some cursor or handle is open, and could make room. */
  get hasReaders(): boolean {
    return this.has(CURSOR) || this.has(HANDLE);
  }

  /** Takes a slot, if one is free. The caller must then check `oldest`: the bytes may have been freed meanwhile. */
  open(role: number, holder: number, position: number, optionalBelow: number): Hold | undefined {
    const permit = role === CURSOR ? this.permits?.claim(holder) : undefined;
    if (role === CURSOR && this.permits && !permit) return undefined;
    const slot = this.table.claim(holder);
    if (!slot) {
      permit?.free();
      return undefined;
    }
    const { words } = this.table;
    words.storeWide(slot.base + POSITION, position);
    words.storeWide(slot.base + OPTIONAL_BELOW, optionalBelow);
    words.store(slot.base + THREAD, role === HANDLE ? -1 : nodeThreads().threadId);
    words.store(slot.base + PERMIT, permit?.index ?? -1);
    words.store(slot.base + PERMIT_STATUS, permit?.status ?? 0);
    slot.activate(role);
    // If it is the only reader, the bytes before it can now be freed, which the filler may be waiting for.
    if (role === CURSOR && this.awaited !== 0) this.context.bells.owner.ring();
    return new Hold(this, slot, position, optionalBelow);
  }

  /** A handle's hold, in the thread that attached it, which is now the one that can move it. */
  adopt({ index, holder, status }: HoldId): Hold {
    this.table.words.cover(ReaderTable.wordsFor(index + 1));
    const slot = new Slot(this.table, index, holder, status);
    if (slot.intact) this.table.words.store(slot.base + THREAD, nodeThreads().threadId);
    this.table.revise();
    return new Hold(this, slot, 0, 0);
  }

  has(role: number): boolean {
    const { size } = this.table;
    for (let seen = 0; seen < size; seen++) {
      const index = (this.scanFrom + seen) % size;
      if (roleOf(this.table.status(index)) !== role) continue;
      this.scanFrom = index;
      return true;
    }
    return false;
  }

  /**
   * Raises `oldest` as far towards `goal` as readers allow, and returns the offset below which the bytes may be
   * freed. With `force`, optional bytes go too. `floor` is what has been freed already.
   */
  reclaim(goal: number, force: boolean, floor: number): number {
    const { revision } = this.table;
    const known = force && revision === this.forcedRevision && goal <= this.forcedLowest;
    const mark = this.wholeRecords(known ? goal : Math.min(goal, this.lowestNeed(force, floor)));
    if (mark <= floor) return floor;
    this.raiseOldest(mark);
    if (this.table.revision === revision) return mark;
    return Math.max(floor, this.wholeRecords(Math.min(mark, this.lowestNeed(force, floor))));
  }

  /** Whether the bytes below `offset` can be freed if no reader moves, once evictions have run their course. */
  wouldAllow(offset: number): boolean {
    if (this.lowestNeed(true, 0) >= offset) return true;
    const blockers = this.blockers(offset);
    return blockers.every(({ evictable }) => evictable) && blockers.length < this.table.count(CURSOR);
  }

  /** Refuses new readers below `offset`, whoever still needs the bytes. */
  raiseOldest(offset: number): void {
    this.words.raiseWide(this.at + OLDEST, offset);
  }

  /** The holds that need bytes below `offset`, and not just optionally. With `local`, those that only this thread can move. */
  blockers(offset: number, local = false, exceptIndex = -1): Blocker[] {
    const { table } = this;
    const found: Blocker[] = [];
    for (const index of local ? this.local() : this.all()) {
      if (index === exceptIndex) continue;
      const status = table.status(index);
      if (roleOf(status) === IDLE || roleOf(status) === EVICTED) continue;
      const position = this.need(index, true);
      // The slot may have changed hands before its status was read.
      if (position >= offset || (local && !this.isLocal(index))) continue;
      const evictable = roleOf(status) !== CALL && this.context.policy.gracePeriod < Infinity;
      const holder = table.holder(index);
      if (table.status(index) === status) found.push({ index, status, holder, position, evictable });
    }
    return found;
  }

  /** The slot stays taken until its reader notices, as the reader may still write its position there. */
  evict(id: HoldId): void {
    this.vacate(id, () => this.table.recast(id.index, id.status, EVICTED));
    this.context.bells.revoked.ring();
  }

  /** @param admitted False for a reader that was refused, whose position must not count as the last one. */
  close(id: HoldId, admitted = true): void {
    this.vacate(id, () => this.table.free(id.index, id.status, id.holder), admitted);
  }

  /** Closes every hold that `matches`, in whatever thread. */
  closeWhere(matches: (role: number, holder: number) => boolean): void {
    const { table } = this;
    for (let index = 0, size = table.size; index < size; index++) {
      // The status is read first: if the slot changes hands after that, its generation differs and it stays.
      const status = table.status(index);
      const holder = table.holder(index);
      if (holder !== 0 && matches(roleOf(status), holder)) this.close({ index, status, holder });
    }
  }

  /** Frees all that was opened through a handle, however far its thread had got. */
  release(holder: number, handle: HoldId | undefined): void {
    // Nothing can have been opened through a handle that was never attached, so it needs no scan.
    if (handle && this.isUnattached(handle)) {
      this.close(handle);
      return;
    }
    this.closeWhere((_, other) => other === holder);
    this.permits?.release(holder);
  }

  /** Tells the owner, if it cares, that a reader's need has risen from `from` to `to`. */
  notePassed(from: number, to: number): void {
    const { awaited } = this;
    if (from < awaited && awaited <= to) this.context.bells.owner.ring();
    if (to - from < TRIM_STRIDE && (from & TRIM_STRIDE) === (to & TRIM_STRIDE)) return;
    // Shared memory cannot be given back, so there is no hurry to free it.
    if (!this.words.shared || this.context.policy.spills) this.requestTrim();
  }

  requestTrim(): void {
    if (this.tracks) this.context.bells.owner.ring();
  }

  private all(): number[] {
    return Array.from({ length: this.table.size }, (_, index) => index);
  }

  private local(): number[] {
    const { revision } = this.table;
    if (!this.localSlots || revision !== this.localRevision) {
      this.localSlots = this.all().filter((index) => this.isLocal(index));
      this.localRevision = revision;
    }
    return this.localSlots;
  }

  private isLocal(index: number): boolean {
    return this.table.words.load(this.table.base(index) + THREAD) === nodeThreads().threadId;
  }

  private isUnattached({ index, status }: HoldId): boolean {
    const { table } = this;
    if (index >= table.size) return false;
    return table.words.load(table.base(index) + THREAD) === -1 && table.status(index) === status;
  }

  private vacate({ index, status, holder }: HoldId, leave: () => boolean, admitted = true): void {
    const { table } = this;
    const base = table.base(index);
    const position = table.words.loadWide(base + POSITION);
    const permit = table.words.load(base + PERMIT);
    const permitStatus = table.words.load(base + PERMIT_STATUS);
    const role = table.status(index) === status ? roleOf(status) : IDLE;
    // Before the slot is freed, or a scan could find no reader and an old position, and free unread bytes.
    if (admitted && (role === CURSOR || role === HANDLE)) {
      this.words.storeWide(this.at + LAST_POSITION, Math.min(position, this.context.index.length));
    }
    if (!leave()) return;
    if (role === CURSOR && permit >= 0) {
      this.permits?.words.cover(ReaderTable.wordsFor(permit + 1));
      this.permits?.free(permit, permitStatus, holder);
    }
    if (role === CURSOR) this.context.demand.stopWantingWhole();
    table.revise();
    this.requestTrim();
    this.context.bells.vacancy.ring();
  }

  private need(index: number, force: boolean): number {
    const { words } = this.table;
    const base = this.table.base(index);
    // A seek that ends stores its position and then clears this word. In the other order, a scan could see the
    // old position with no optional bytes, and wait for a reader that has already moved on.
    const optionalBelow = force ? words.loadWide(base + OPTIONAL_BELOW) : 0;
    return Math.max(optionalBelow, words.loadWide(base + POSITION));
  }

  /** The lowest offset that a reader needs. The scan stops at the first that is at or below `floor`. */
  private lowestNeed(force: boolean, floor: number): number {
    const { table } = this;
    for (;;) {
      const { revision, size } = table;
      let lowest = Infinity;
      let anyReader = false;
      for (let seen = 0; seen < size; seen++) {
        const index = (this.scanFrom + seen) % size;
        const role = roleOf(table.status(index));
        if (role === IDLE || role === EVICTED) continue;
        anyReader ||= role !== CALL;
        lowest = Math.min(lowest, this.need(index, force));
        if (lowest > floor) continue;
        this.scanFrom = index;
        return lowest;
      }
      if (!anyReader) lowest = Math.min(lowest, this.words.loadWide(this.at + LAST_POSITION));
      if (table.revision !== revision) continue;
      if (force) {
        this.forcedRevision = revision;
        this.forcedLowest = lowest;
      }
      return lowest;
    }
  }

  private wholeRecords(offset: number): number {
    return offset - (offset % this.context.policy.recordSize);
  }
}

/** One reader's claim on the bytes from its position on. */
export class Hold {
  constructor(
    private readonly holds: Holds,
    readonly slot: Slot,
    private position: number,
    private optionalBelow: number,
  ) {}

  /** After moving back, the caller checks `oldest`, as it does after opening. */
  moveTo(position: number): void {
    if (!this.holds.tracks) return;
    const from = this.position;
    this.position = position;
    this.holds.table.words.storeWide(this.slot.base + POSITION, position);
    if (position < from) this.holds.table.revise();
    else this.holds.notePassed(from, position);
  }

  /** Lets a full buffer take the bytes below `offset`. */
  makeOptionalBelow(offset: number): void {
    if (!this.holds.tracks || offset === this.optionalBelow) return;
    const raised = offset > this.optionalBelow;
    this.optionalBelow = offset;
    this.holds.table.words.storeWide(this.slot.base + OPTIONAL_BELOW, offset);
    if (raised) this.holds.requestTrim();
    else this.holds.table.revise();
  }

  close(): void {
    this.holds.close(this.slot);
  }
}
