import { defer } from '../../threads/clock.js';
import type { Bells } from '../state/bells.js';

/** Other threads are woken at least this often while a burst is being stored. */
const BURST_BYTES = 4 * 1024 * 1024;
const BATCH_BYTES = 64 * 1024;
/** More turns of the microtask queue than an async generator or a loop of awaited writes takes for a chunk. */
const QUIET_TURNS = 8;

/**
 * Decides when published bytes are worth waking readers for. Waking a reader costs far more than storing a
 * chunk, so chunks that follow each other at once share one wake-up. None waits for the event loop.
 */
export class Notifier {
  private readonly batchBytes: number;
  private newToOthers = 0;
  private newToThisThread = 0;
  /** How many more turns without a chunk wake this thread's readers, or 0 if none are being counted. */
  private turnsLeft = 0;

  constructor(
    private readonly bells: Bells,
    maxBytes: number,
  ) {
    // Readers that keep up must never be what fills the buffer.
    this.batchBytes = Math.min(BATCH_BYTES, maxBytes / 8);
  }

  /** @param mayBlock The next pull might block this thread, so other threads cannot wait for it. */
  published(count: number, mayBlock: boolean): void {
    this.newToThisThread += count;
    this.newToOthers += count;
    if (this.turnsLeft > 0) this.turnsLeft = QUIET_TURNS;
    if (mayBlock || this.newToOthers >= BURST_BYTES) this.wakeOthers();
  }

  /** The filler has stored all that it can for the moment. With `now`, a sync call is waiting. */
  pause(now: boolean): void {
    if (this.newToOthers > 0) this.wakeOthers();
    if (this.newToThisThread === 0) return;
    if (now || this.newToThisThread >= this.batchBytes) {
      this.wakeThisThread();
    } else if (this.turnsLeft === 0) {
      this.turnsLeft = QUIET_TURNS;
      defer(this.countTurn);
    }
  }

  private readonly countTurn = (): void => {
    if (--this.turnsLeft > 0) defer(this.countTurn);
    else if (this.newToThisThread > 0) this.wakeThisThread();
  };

  private wakeOthers(): void {
    this.newToOthers = 0;
    this.bells.data.ring();
  }

  private wakeThisThread(): void {
    this.newToThisThread = 0;
    this.bells.readers.ring();
  }
}
