import { misuse } from '../checks.js';
import { MAX_DELAY } from '../threads/lifetime.js';

/** Tracks the next moment at which a grace period may run out, on a clock that the user may supply. */
export class GraceTimer {
  private deadline = Infinity;
  private timer: NodeJS.Timeout | undefined;
  private keepsAlive = false;
  /** How far fake timers have run ahead of `performance.now()`, which not every test runner fakes. */
  private skew = 0;

  /** @param onDue Called at about the deadline, in case no other call comes to notice it. */
  constructor(
    readonly period: number,
    private readonly clock: (() => number) | undefined,
    private readonly onDue: () => void,
  ) {}

  get running(): boolean {
    return this.deadline !== Infinity;
  }

  now(): number {
    const { clock } = this;
    const time = clock ? clock() : performance.now() + this.skew;
    if (!Number.isFinite(time))
      throw new TypeError(misuse('The result of now()', 'a number of milliseconds', time));
    return time;
  }

  isDue(time: number): boolean {
    return time >= this.deadline;
  }

  /** Sets the deadline for a period that began at `since`, unless an earlier deadline is set. */
  start(since: number, time: number): void {
    if (since + this.period >= this.deadline) return;
    this.deadline = since + this.period;
    this.schedule(time);
  }

  stop(): void {
    this.deadline = Infinity;
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  keepAlive(wanted: boolean): void {
    this.keepsAlive = wanted;
    // Under a test runner's DOM, a timer is a number and has neither method.
    if (wanted) this.timer?.ref?.();
    else this.timer?.unref?.();
  }

  private schedule(time: number): void {
    clearTimeout(this.timer);
    const due = Math.min(this.deadline, time + MAX_DELAY);
    this.timer = setTimeout(() => this.fire(due), Math.min(Math.ceil(due - time), MAX_DELAY));
    this.keepAlive(this.keepsAlive);
  }

  private fire(due: number): void {
    if (!this.clock) this.skew += Math.max(0, due - this.now());
    const time = this.now();
    if (this.isDue(time)) this.onDue();
    else this.schedule(time);
  }
}
