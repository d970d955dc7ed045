import { MAX_DELAY } from '../../threads/lifetime.js';

/** Every timer is a little late. Setting many from one moment keeps that from adding up. */
const TIMERS_AT_ONCE = 64;

/**
 * A playback's clock. It moves only by the global `setTimeout`, so that fake timers drive it whether or not they
 * fake the date too. It runs on while the consumer is busy, as a live source does.
 */
export class PlaybackClock {
  elapsed = 0;

  private timers: NodeJS.Timeout[] = [];
  /** A test may put the real timers back before it cancels the playback. */
  private clear = globalThis.clearTimeout;

  /** @param events The times to stop at, rising. */
  constructor(
    private readonly events: Iterator<{ time: number }>,
    private readonly onTick: () => void,
  ) {
    this.setTimers();
  }

  stop(): void {
    const { clear } = this;
    for (const timer of this.timers) clear(timer);
  }

  private setTimers(): void {
    const times: number[] = [];
    while (times.length < TIMERS_AT_ONCE) {
      const { done, value } = this.events.next();
      if (done) break;
      if (value.time > (times.at(-1) ?? this.elapsed)) times.push(value.time);
    }
    this.stop();
    this.clear = globalThis.clearTimeout;
    this.timers = times.map((time) =>
      globalThis.setTimeout(() => this.tick(time, times), Math.min(time - this.elapsed, MAX_DELAY)),
    );
  }

  private tick(time: number, times: number[]): void {
    this.elapsed = Math.max(this.elapsed, time);
    if (time === times.at(-1)) this.setTimers();
    this.onTick();
  }
}
