import type { Core } from './core.js';

/** Other threads are woken at least this often while a burst is being stored. */
const BURST_BYTES = 4 * 1024 * 1024;
const BATCH_BYTES = 64 * 1024;
/** More turns of the microtask queue than an async generator or a loop of awaited writes takes for a chunk. */
const LULL_TURNS = 8;

const settled: Promise<void> = Promise.resolve();

/**
 * Decides when published bytes are worth waking readers for. Waking a reader costs far more than storing a
 * chunk, so chunks that follow each other at once are announced together. None waits for the event loop.
 */
export class Announcer {
  private readonly batchBytes: number;
  private newToOthers = 0;
  private newToThisThread = 0;
  /** How many more quiet turns make a lull, or 0 if none is being waited for. */
  private turnsLeft = 0;

  constructor(private readonly core: Core) {
    // Readers that keep up must never be what fills the buffer.
    this.batchBytes = Math.min(BATCH_BYTES, core.policy.maxBytes / 8);
  }

  /** @param mayBlock The next pull might block this thread, so other threads cannot wait for it. */
  published(count: number, mayBlock: boolean): void {
    this.newToThisThread += count;
    this.newToOthers += count;
    if (this.turnsLeft > 0) this.turnsLeft = LULL_TURNS;
    if (mayBlock || this.newToOthers >= BURST_BYTES) this.wakeOthers();
  }

  /** The filler has stored all that it can for the moment. With `now`, a sync call is waiting. */
  pause(now: boolean): void {
    if (this.newToOthers > 0) this.wakeOthers();
    if (this.newToThisThread === 0) return;
    if (now || this.newToThisThread >= this.batchBytes) {
      this.wakeThisThread();
      return;
    }
    if (this.turnsLeft > 0) return;
    this.turnsLeft = LULL_TURNS;
    settled.then(this.countTurn);
  }

  private readonly countTurn = (): void => {
    if (--this.turnsLeft > 0) settled.then(this.countTurn);
    else if (this.newToThisThread > 0) this.wakeThisThread();
  };

  private wakeOthers(): void {
    this.newToOthers = 0;
    this.core.data.ring();
  }

  private wakeThisThread(): void {
    this.newToThisThread = 0;
    this.core.readers.ring();
  }
}
