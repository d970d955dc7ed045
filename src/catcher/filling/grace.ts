import { MAX_DELAY } from '../../threads/lifetime.js';
import type { Bells } from '../state/bells.js';
import type { Holds } from '../state/holds.js';

/**
 * Evicts the readers that hold the buffer full, without moving, for the whole grace period. It alone uses the
 * global timers and clock, so that a test's fake ones drive it.
 */
export class GracePeriod {
  /** When the next reader is due, on the clock of `now`. */
  private deadline = Infinity;
  private timer: NodeJS.Timeout | undefined;
  /** How far the timers have run ahead of the clock, as they do if only they are fake. */
  private skew = 0;
  /** When each reader was first found in the way at its present position. */
  private since = new Map<string, number>();

  /** @param fromWriter A write is what waits for room, and not a reader. */
  constructor(
    private readonly holds: Holds,
    private readonly period: number,
    private readonly bells: Bells,
    private readonly fromWriter: boolean,
  ) {}

  get timeLeft(): number {
    return Math.max(0, this.deadline - this.now);
  }

  /** The filler needs readers to reach `offset`. Says whether any was evicted. */
  enforce(offset: number): boolean {
    const { now } = this;
    const since = new Map<string, number>();
    let deadline = Infinity;
    let evicted = false;
    for (const blocker of this.holds.blockers(offset)) {
      if (!blocker.evictable) continue;
      const key = `${blocker.index} ${blocker.status} ${blocker.position}`;
      const start = this.since.get(key) ?? now;
      if (start + this.period <= now) {
        this.holds.evict(blocker);
        evicted = true;
      } else {
        since.set(key, start);
        deadline = Math.min(deadline, start + this.period);
      }
    }
    this.since = since;
    this.setTimer(deadline, now);
    return evicted;
  }

  /** Nothing waits for room any more, though the buffer may still be full. */
  pause(): void {
    if (this.timer !== undefined) this.setTimer(Infinity, 0);
  }

  /** There was room. */
  reset(): void {
    this.pause();
    if (this.since.size > 0) this.since.clear();
  }

  private get now(): number {
    return performance.now() + this.skew;
  }

  private setTimer(deadline: number, now: number): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.deadline = deadline;
    if (!this.fromWriter) this.bells.keepAliveWhileWaiting(deadline < Infinity);
    if (deadline === Infinity) return;
    const due = Math.min(deadline, now + MAX_DELAY);
    const expire = (): void => {
      this.skew += Math.max(0, due - this.now);
      this.bells.owner.ring();
    };
    this.timer = setTimeout(expire, Math.ceil(due - now));
    // A DOM's timers are numbers.
    if (!this.fromWriter) this.timer.unref?.();
  }
}
