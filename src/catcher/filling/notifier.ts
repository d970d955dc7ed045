import { availableParallelism } from 'node:os';
import { defer, nextTick } from '../../threads/clock.js';
import type { Bells } from '../state/bells.js';
import type { StreamState } from '../state/stream-state.js';

/** Other threads are woken at least this often while the filler goes on storing. */
const MAX_SHARED_BATCH = 4 * 1024 * 1024;
const MAX_LOCAL_BATCH = 64 * 1024;
/** More turns of the microtask queue than an async generator or a loop of awaited writes takes for a chunk. */
const QUIET_TURNS = 8;
/** If chunks keep coming for this many turns, readers are woken once the microtasks run out instead. */
const MAX_COUNTED_TURNS = 256;

let cores: number | undefined;

/**
 * Decides when published bytes are worth waking readers for. Waking a reader costs far more than storing a
 * chunk, so chunks that follow each other at once share one wake-up. None waits for the event loop.
 */
export class Notifier {
  private readonly bells: Bells;
  private readonly localBatchBytes: number;
  private readonly sharedBatchBytes: number;
  private newToOthers = 0;
  private newToThisThread = 0;
  /** A wake-up of this thread's readers is on its way. */
  private wakeScheduled = false;
  /** A short Node or web stream gives all its bytes in one step, so the first wake-up waits for no more. */
  private wakesAtOnce = true;
  private turns = 0;
  private lastChunkTurn = 0;

  constructor(private readonly stream: StreamState) {
    const { maxBytes } = stream.policy;
    this.bells = stream.bells;
    // A larger batch could fill the buffer with bytes whose readers have not been woken yet.
    this.localBatchBytes = Math.min(MAX_LOCAL_BATCH, maxBytes / 8);
    // Other threads read one half of a window while the other half is filled.
    this.sharedBatchBytes = Math.min(MAX_SHARED_BATCH, maxBytes / 2);
  }

  /** @param mayBlock The next pull might block this thread, so other threads cannot wait for it. */
  published(count: number, mayBlock: boolean): void {
    this.newToThisThread += count;
    this.newToOthers += count;
    this.lastChunkTurn = this.turns;
    if (mayBlock) this.wakesAtOnce = false;
    if (mayBlock || (this.newToOthers >= this.sharedBatchBytes && !this.lacksSpareCore())) this.wakeOthers();
  }

  /** The filler has stored all that it can for the moment. With `blocking`, a sync call is waiting. */
  pause(blocking: boolean): void {
    if (this.newToOthers > 0) this.wakeOthers();
    if (this.newToThisThread === 0) return;
    if (blocking || this.newToThisThread >= this.localBatchBytes || this.wakesAtOnce) {
      this.wakeThisThread();
    } else if (!this.wakeScheduled) {
      this.wakeScheduled = true;
      this.turns = this.lastChunkTurn = 0;
      defer(this.countTurn);
    }
  }

  /** If every core has a reader, waking them early only takes the filler's core. They are woken when it stops. */
  private lacksSpareCore(): boolean {
    const { shared, policy, holds } = this.stream;
    if (!shared || !policy.waits || this.newToOthers >= MAX_SHARED_BATCH) return false;
    cores ??= availableParallelism();
    return holds.table.size >= cores;
  }

  private readonly countTurn = (): void => {
    if (++this.turns - this.lastChunkTurn >= QUIET_TURNS) {
      this.wakeScheduled = false;
      if (this.newToThisThread > 0) this.wakeThisThread();
    } else if (this.turns < MAX_COUNTED_TURNS) {
      defer(this.countTurn);
    } else {
      // A microtask for each turn costs as much as a small write does. A tick runs once the microtasks run out.
      this.bells.worthReading = this.localBatchBytes / 2;
      nextTick(() => this.wakeAfterMicrotasks());
    }
  };

  private wakeAfterMicrotasks(): void {
    this.wakeScheduled = false;
    this.bells.worthReading = 0;
    this.wakeThisThread();
  }

  private wakeOthers(): void {
    this.newToOthers = 0;
    this.bells.data.ring();
  }

  private wakeThisThread(): void {
    this.wakesAtOnce = false;
    this.newToThisThread = 0;
    this.bells.readers.ring();
  }
}
