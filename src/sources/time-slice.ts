import { clearImmediate, now, setImmediate } from '../threads/clock.js';

const SLICE_MS = 5;
/** The clock is read once per this much work, counted in bytes. */
const CHECK_EVERY = 1024 * 1024;
/** What a pull counts as, however small. A source or transform may have taken any time over it. */
const PULL_WORK = CHECK_EVERY / 4;
/** The same for a write that goes straight into the buffer. */
export const WRITE_WORK = 1024;

/** Makes work that never has to wait, such as loading a sync source, let the event loop turn now and then. */
export class TimeSlice {
  private work = 0;
  private startedAt: number | undefined;
  private timer: NodeJS.Immediate | undefined;

  /** @param resume Called after each rest, to go on with the work. */
  constructor(
    private readonly resume: () => void,
    private readonly minWork: number = PULL_WORK,
  ) {}

  /** The event loop is having its turn, and the work must wait for `resume`. */
  get resting(): boolean {
    return this.timer !== undefined;
  }

  spend(bytes: number): void {
    this.work += Math.max(bytes, this.minWork);
    if (this.work < CHECK_EVERY) return;
    this.work = 0;
    const time = now();
    this.startedAt ??= time;
    if (time - this.startedAt >= SLICE_MS) this.rest();
  }

  rest(): void {
    this.timer ??= setImmediate(() => {
      this.timer = undefined;
      this.startedAt = now();
      this.resume();
    });
  }

  cancel(): void {
    if (this.timer) clearImmediate(this.timer);
    this.timer = undefined;
  }
}
