import type { Bell } from '../../threads/bell.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import type { Holds } from '../state/holds.js';

/** Evicts the readers that hold the buffer full, without moving, for the whole grace period. */
export class Grace {
  /** When the next reader is due, on the clock of `performance.now()`. */
  private deadline = Infinity;
  private timer: NodeJS.Timeout | undefined;
  /** When each reader was first found in the way at its present position. */
  private since = new Map<string, number>();

  constructor(
    private readonly holds: Holds,
    private readonly period: number,
    private readonly owner: Bell,
  ) {}

  get timeLeft(): number {
    return Math.max(0, this.deadline - performance.now());
  }

  /** The filler needs readers to reach `offset`. Says whether any was evicted. */
  enforce(offset: number): boolean {
    const now = performance.now();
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
    this.pause();
    this.deadline = deadline;
    if (deadline < Infinity)
      this.timer = setTimeout(() => this.owner.ring(), Math.min(deadline - now, MAX_DELAY));
    return evicted;
  }

  /** Nothing waits for room any more, though the buffer may still be full. */
  pause(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.deadline = Infinity;
  }

  /** There was room. */
  reset(): void {
    this.pause();
    this.since.clear();
  }
}
