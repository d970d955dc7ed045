import { closedError } from '../errors.js';
import { onAbandoned, onThreadExit } from '../threads/lifetime.js';
import type { Core } from './core.js';
import { CURSOR, EVICTED, type Hold, type HoldId } from './holds.js';
import { evictedError } from './refusals.js';

/** The hold of a handle that has not opened a cursor yet. */
export interface Place extends HoldId {
  readonly position: number;
}

/**
 * What one `Catcher` object has open: the holds of its cursors and calls, and the place of the handle that it
 * was attached with. They are given up when it closes, when its thread exits, or as their users are collected.
 */
export class Access {
  /** No new cursor may open through this object. */
  closing = false;
  private left = false;
  /** Each open hold, and what to call off when it is given up. */
  private readonly open = new Map<Hold, Array<() => void>>();
  private place: Hold | undefined;
  private readonly placedAt: number;

  constructor(
    readonly core: Core,
    private readonly holder: number,
    place?: Place,
  ) {
    this.placedAt = place?.position ?? 0;
    if (!place) return;
    const hold = core.holds.adopt(place);
    this.place = hold;
    this.open.set(hold, [onThreadExit(this.closer(hold))]);
  }

  get closed(): boolean {
    return this.left || this.core.closed;
  }

  get hasCursors(): boolean {
    for (const hold of this.open.keys()) if (hold.slot.role === CURSOR) return true;
    return false;
  }

  /**
   * The first offset that a reader may open at. `oldest` can pass a place that was made in the middle of a scan,
   * but the bytes are then kept for it all the same.
   */
  admitsFrom(oldest: number): number {
    if (!this.place?.slot.intact) return oldest;
    return Math.min(oldest, Math.max(this.placedAt, this.core.store.floor));
  }

  /** Takes a hold for `user`, or returns `undefined` if no slot is free. */
  take(user: object, role: number, position: number, spare: number): Hold | undefined {
    this.assertAdmits(role);
    const hold = this.core.holds.open(role, this.holder, position, spare);
    if (!hold) return undefined;
    this.open.set(hold, [onAbandoned(user, this.closer(hold))]);
    try {
      // The owner marks the stream, or evicts the place, and then scans the holds. So one sees the other.
      this.assertAdmits(role);
    } catch (error) {
      this.give(hold);
      throw error;
    }
    return hold;
  }

  whenGiven(hold: Hold, dismiss: () => void): void {
    this.open.get(hold)?.push(dismiss);
  }

  give(hold: Hold): void {
    for (const dismiss of this.open.get(hold) ?? []) dismiss();
    if (this.open.delete(hold)) hold.close();
  }

  /** A cursor has taken over from the handle, or none will. */
  leavePlace(): void {
    if (this.place) this.give(this.place);
    this.place = undefined;
  }

  leave(): void {
    if (this.left) return;
    this.left = true;
    for (const hold of this.open.keys()) this.give(hold);
    this.core.readers.ring();
    this.core.vacancy.ring();
  }

  private assertAdmits(role: number): void {
    if (this.closed || (role === CURSOR && (this.closing || this.core.closing))) throw closedError('catcher');
    if (role === CURSOR && this.place?.slot.role === EVICTED) {
      this.leavePlace();
      throw evictedError('handle');
    }
  }

  // Made here, in a scope that cannot see the user whose collection it waits for.
  private closer(hold: Hold): () => void {
    return () => this.give(hold);
  }
}
