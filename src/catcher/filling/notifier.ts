import { availableParallelism } from 'node:os';
import { defer, nextTick } from '../../threads/clock.js';
import type { Bells } from '../state/bells.js';
import type { StreamState } from '../state/stream-state.js';

/** Other threads are woken at least this often while the filler goes on storing. */
const MAX_STRETCH = 4 * 1024 * 1024;
const BATCH_BYTES = 64 * 1024;
/** More turns of the microtask queue than an async generator or a loop of awaited writes takes for a chunk. */
const QUIET_TURNS = 8;
/** Chunks that have kept coming for this many turns are a burst. */
const BURST_TURNS = 256;

let cores: number | undefined;

/**
 * Decides when published bytes are worth waking readers for. Waking a reader costs far more than storing a
 * chunk, so chunks that follow each other at once share one wake-up. None waits for the event loop.
 */
export class Notifier {
  private readonly bells: Bells;
  private readonly batchBytes: number;
  private readonly stretchBytes: number;
  private newToOthers = 0;
  private newToThisThread = 0;
  /** A wake-up of this thread's readers is on its way. */
  private due = false;
  /** A short Node or web stream has only one batch, so the first of such a stream does not wait for more. */
  private firstIsWhole = true;
  private turns = 0;
  private lastChunkTurn = 0;

  constructor(private readonly stream: StreamState) {
    const { maxBytes } = stream.policy;
    this.bells = stream.bells;
    // Readers that keep up must never be what fills the buffer.
    this.batchBytes = Math.min(BATCH_BYTES, maxBytes / 8);
    // Other threads read one half of a window while the other half is filled.
    this.stretchBytes = Math.min(MAX_STRETCH, maxBytes / 2);
  }

  /** @param mayBlock The next pull might block this thread, so other threads cannot wait for it. */
  published(count: number, mayBlock: boolean): void {
    this.newToThisThread += count;
    this.newToOthers += count;
    this.lastChunkTurn = this.turns;
    if (mayBlock) this.firstIsWhole = false;
    if (mayBlock || (this.newToOthers >= this.stretchBytes && !this.mayFillUp())) this.wakeOthers();
  }

  /** The filler has stored all that it can for the moment. With `blocking`, a sync call is waiting. */
  pause(blocking: boolean): void {
    if (this.newToOthers > 0) this.wakeOthers();
    if (this.newToThisThread === 0) return;
    if (blocking || this.newToThisThread >= this.batchBytes || this.firstIsWhole) {
      this.wakeThisThread();
    } else if (!this.due) {
      this.due = true;
      this.turns = this.lastChunkTurn = 0;
      defer(this.countTurn);
    }
  }

  /** Readers that outnumber the spare cores would only take the filler's, so they get the whole window at once. */
  private mayFillUp(): boolean {
    const { shared, policy, holds } = this.stream;
    if (!shared || !policy.waits || this.newToOthers >= MAX_STRETCH) return false;
    cores ??= availableParallelism();
    return holds.table.size >= cores;
  }

  private readonly countTurn = (): void => {
    if (++this.turns - this.lastChunkTurn >= QUIET_TURNS) {
      this.due = false;
      if (this.newToThisThread > 0) this.wakeThisThread();
    } else if (this.turns < BURST_TURNS) {
      defer(this.countTurn);
    } else {
      // Counting costs as much as a small write does. A tick comes by itself once the microtasks run out.
      this.bells.worthReading = this.batchBytes / 2;
      nextTick(() => this.endBurst());
    }
  };

  private endBurst(): void {
    this.due = false;
    this.bells.worthReading = 0;
    this.wakeThisThread();
  }

  private wakeOthers(): void {
    this.newToOthers = 0;
    this.bells.data.ring();
  }

  private wakeThisThread(): void {
    this.firstIsWhole = false;
    this.newToThisThread = 0;
    this.bells.readers.ring();
  }
}
