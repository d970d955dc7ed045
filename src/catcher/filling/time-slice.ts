import { clearImmediate, setImmediate } from 'node:timers';

const SLICE_MS = 5;
/** The clock is read once per this much work, counted in bytes. */
const CHECK_EVERY = 1024 * 1024;
/** What one pull counts as, however small. */
const MIN_WORK = 1024;

/** Makes work that never has to wait, such as loading a sync source, let the event loop turn now and then. */
export class TimeSlice {
  private work = 0;
  private startedAt: number | undefined;
  private timer: NodeJS.Immediate | undefined;

  constructor(private readonly resume: () => void) {}

  get resting(): boolean {
    return this.timer !== undefined;
  }

  spend(bytes: number): void {
    this.work += Math.max(bytes, MIN_WORK);
    if (this.work < CHECK_EVERY) return;
    this.work = 0;
    const now = performance.now();
    this.startedAt ??= now;
    if (now - this.startedAt >= SLICE_MS) this.rest();
  }

  rest(): void {
    this.timer ??= setImmediate(() => {
      this.timer = undefined;
      this.startedAt = undefined;
      this.resume();
    });
  }

  cancel(): void {
    clearImmediate(this.timer);
    this.timer = undefined;
  }
}
