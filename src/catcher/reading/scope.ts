import { closedError } from '../../errors.js';
import { defer } from '../../threads/clock.js';
import { onAbandoned, onThreadExit } from '../../threads/lifetime.js';
import { evictedError } from '../state/errors.js';
import { CALL, CURSOR, EVICTED, type Hold, type HoldId } from '../state/holds.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';
import { Watcher } from './watcher.js';

/** The hold of a handle that has not opened a cursor yet. */
export interface HandleHold extends HoldId {
  readonly position: number;
}

/**
 * What one `Catcher` object has open: the holds of its cursors and calls, and that of the handle that it
 * was attached with. They are released when it closes, when its thread exits, or as their users are collected.
 */
export class Scope {
  /** No new cursor may open through this object. */
  closing = false;
  private left = false;
  /** Each open hold, and what to call off when it is released. */
  private readonly open = new Map<Hold, Array<() => void>>();
  private handle: Hold | undefined;
  private readonly handleStart: number;
  private watcher: Watcher | undefined;
  /** Readers that have a borrowed view out. Collecting one would release the hold under that view. */
  borrowers: Set<object> | undefined;

  constructor(
    readonly stream: StreamState,
    readonly owner: OwnerLink,
    private readonly holder: number,
    handle?: HandleHold,
  ) {
    this.handleStart = handle?.position ?? 0;
    if (!handle) return;
    const hold = stream.holds.adopt(handle);
    this.handle = hold;
    this.open.set(hold, [onThreadExit(this.closer(hold))]);
    // That exit task refers to the stream's memory. If no cursor opens, it must be called off when the stream closes.
    defer(() => this.handle && this.watch(hold, this.onHandleGone));
  }

  get closed(): boolean {
    return this.left || this.stream.closed;
  }

  /** A cursor or a call is open. */
  get busy(): boolean {
    for (const { slot } of this.open.keys()) if (slot.role === CURSOR || slot.role === CALL) return true;
    return false;
  }

  /**
   * The first offset that a reader may open at. If the handle was made while the owner was freeing, `oldest` may
   * be past the handle's hold. The owner has then seen that hold and kept its bytes, so its cursor may have them.
   */
  admitsFrom(oldest: number): number {
    if (!this.handle?.slot.intact) return oldest;
    return Math.min(oldest, Math.max(this.handleStart, this.stream.store.floor));
  }

  /** Returns `undefined` if no slot is free. */
  take(role: number, position: number, optionalBelow: number): Hold | undefined {
    this.assertAdmits(role);
    const hold = this.stream.holds.open(role, this.holder, position, optionalBelow);
    if (!hold) return undefined;
    this.open.set(hold, []);
    try {
      // The owner closes the stream, or evicts the handle, and then scans the holds. If its scan has missed this
      // hold, this second check sees what it did.
      this.assertAdmits(role);
    } catch (error) {
      this.release(hold);
      throw error;
    }
    return hold;
  }

  /** Releases `hold` if `user` is collected, or its worker exits. */
  releaseIfAbandoned(hold: Hold, user: object): void {
    this.whenReleased(hold, onAbandoned(user, this.closer(hold)));
  }

  whenReleased(hold: Hold, dismiss: () => void): void {
    this.open.get(hold)?.push(dismiss);
  }

  /** Calls `onGone` once the hold is released or revoked. It is kept only as long as the caller keeps it. */
  watch(hold: Hold, onGone: () => void): void {
    this.watcher ??= new Watcher(this.stream.bells.revoked);
    this.watcher.add(hold, onGone);
  }

  release(hold: Hold): void {
    this.watcher?.tell(hold);
    for (const dismiss of this.open.get(hold) ?? []) dismiss();
    if (this.open.delete(hold)) hold.close();
  }

  /** A cursor has taken over from the handle, or none will. */
  releaseHandle(): void {
    if (this.handle) this.release(this.handle);
    this.handle = undefined;
  }

  leave(): void {
    if (this.left) return;
    this.left = true;
    for (const hold of this.open.keys()) this.release(hold);
    this.borrowers = undefined;
    this.stream.bells.readers.ring();
    this.stream.bells.vacancy.ring();
  }

  private readonly onHandleGone = (): void => {
    // An evicted handle stays, so that the first cursor is told.
    if (this.stream.closed || this.handle?.slot.role !== EVICTED) this.releaseHandle();
  };

  private assertAdmits(role: number): void {
    if (this.closed || (role === CURSOR && (this.closing || this.stream.closing)))
      throw closedError('catcher');
    if (role === CURSOR && this.handle?.slot.role === EVICTED) {
      this.releaseHandle();
      throw evictedError('handle');
    }
  }

  // A closure made in `releaseIfAbandoned` would refer to `user`, which could then never be collected.
  private closer(hold: Hold): () => void {
    return () => this.release(hold);
  }
}
