import type { Slot } from '../../threads/reader-table.js';
import { releasedError } from '../state/errors.js';
import { CURSOR, type Hold } from '../state/holds.js';
import type { Scope } from './scope.js';

export interface HoldRequest {
  readonly role: number;
  readonly start: number | 'oldest' | 'now';
  readonly onLoss?: ((bytes: number) => void) | undefined;
  /** For a clone. Its original already keeps the bytes at `start`, or has already lost them. */
  readonly alreadyHeld?: boolean;
}

/** Keeps a reader's hold where the reader needs it: at its position, under a borrowed view, or where it seeks. */
export class ReaderHold {
  readonly slot: Slot;
  /** The hold has stayed at the start of a view that is borrowed in place. */
  private underView = false;
  /** The filler cannot free this reader's unread bytes. A waiting seek resets it. */
  private pinned = false;
  private readonly tracked: boolean;

  private constructor(
    private readonly scope: Scope,
    readonly hold: Hold,
    /** Where the reader starts. */
    readonly start: number,
    private readonly lossy: boolean,
  ) {
    this.slot = hold.slot;
    this.tracked = scope.stream.holds.tracks;
  }

  /** Returns `undefined` if no slot is free, and throws if the bytes at a given offset are gone. */
  static open(scope: Scope, { role, start, onLoss, alreadyHeld }: HoldRequest): ReaderHold | undefined {
    const { stream } = scope;
    if (start === 'now') scope.owner.refresh();
    const oldest = scope.admitsFrom(stream.oldest());
    let position = start === 'oldest' ? oldest : start === 'now' ? stream.index.length : start;
    const hold = scope.take(role, position, onLoss ? Infinity : 0);
    if (!hold) return undefined;
    // Another thread may have been freeing all this while. See `Holds` for why one more look settles it.
    const admitted = scope.admitsFrom(stream.holds.oldest);
    // A reader that has been evicted or closed already learns of that from its first call.
    if (position < admitted && !alreadyHeld && hold.slot.intact) {
      if (typeof start === 'number') {
        stream.holds.close(hold.slot, false);
        scope.release(hold);
        throw releasedError(start, admitted);
      }
      position = admitted;
      hold.moveTo(position);
    }
    if (role === CURSOR) scope.releaseHandle();
    return new ReaderHold(scope, hold, position, onLoss !== undefined);
  }

  moveTo(position: number): void {
    if (this.tracked) this.hold.moveTo(position);
  }

  /** Whether the bytes from `position` on stay in memory, however much the filler needs the room. */
  pins(position: number): boolean {
    return this.pinned || this.checkPinned(position);
  }

  /** Leaves the hold where it is until `leaveView`. Collecting `reader` would release it, so that is kept. */
  stayUnderView(reader: object): void {
    this.underView = true;
    this.scope.borrowers ??= new Set();
    this.scope.borrowers.add(reader);
  }

  leaveView(reader: object, position: number): void {
    if (!this.underView) return;
    this.underView = false;
    this.scope.borrowers?.delete(reader);
    // A slot that has been freed may be another reader's by now.
    if (this.slot.intact) this.hold.moveTo(position);
  }

  /** Moves from `position` to `target`, which may be behind it, and says whether the bytes there are still kept. */
  tryMove(position: number, target: number): boolean {
    const { stream } = this.scope;
    if (target < position && target < stream.oldest()) return false;
    this.hold.moveTo(target);
    return target >= (target < position ? stream.holds.oldest : stream.store.floor);
  }

  /** For a seek that waits: holds the bytes from `keepFrom` on, but lets a full buffer take those below `needFrom`. */
  loosen(keepFrom: number, needFrom: number): void {
    this.pinned = false;
    this.hold.makeOptionalBelow(this.lossy ? Infinity : Math.max(needFrom, 0));
    this.hold.moveTo(keepFrom);
  }

  /** Undoes `loosen`, or a `tryMove` that failed. */
  restore(position: number): void {
    if (!this.slot.intact) return;
    this.hold.moveTo(position);
    this.hold.makeOptionalBelow(this.lossy ? Infinity : 0);
  }

  private checkPinned(position: number): boolean {
    const { policy, holds } = this.scope.stream;
    // After a cancelled seek the hold comes back to bytes that the filler may be freeing. As when a cursor
    // opens, one look at `oldest` settles that.
    this.pinned = policy.honoursHolds && !this.lossy && position >= holds.oldest;
    return this.pinned;
  }
}
