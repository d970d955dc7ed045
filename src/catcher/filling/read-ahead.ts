import type { StreamState } from '../state/stream-state.js';

/** A sync call must come back, so it never loads a source in the background. */
const MAX_BLOCKING = 64 * 1024;
const MAX_LOCAL = 1024 * 1024;
const MAX_SHARED = 4 * 1024 * 1024;

/** Decides how far the source is pulled: as far as readers ask, and some way past that. */
export class ReadAhead {
  private bytes: number;
  /** The furthest demand as last seen, once there has been any. It only rises. */
  private knownDemand = -Infinity;

  constructor(private readonly stream: StreamState) {
    this.bytes = stream.policy.readAhead;
  }

  /** How many more bytes would be pulled if no reader asked for anything new. */
  get remaining(): number {
    const { store, demand } = this.stream;
    return demand.furthest + this.bytes - store.end;
  }

  /**
   * How many more bytes are demanded: a reader waits for them, or the whole source is to be loaded. Only those
   * may cause a loss, an eviction or a failure. Bytes that are merely read ahead wait for room.
   */
  get demanded(): number {
    const { demand, policy, index, store } = this.stream;
    if (this.bytes === Infinity) return Infinity;
    const { length } = index;
    const { wanted } = demand;
    if (wanted <= length) return 0;
    const goal = demand.wantedWhole ? wanted : length + policy.maxBytes;
    return Math.ceil(goal / policy.recordSize) * policy.recordSize - store.end;
  }

  wantsMore(blocking: boolean): boolean {
    const { demand, store, index } = this.stream;
    const bytes = blocking ? Math.min(this.bytes, MAX_BLOCKING) : this.bytes;
    if (bytes === Infinity || store.end < this.knownDemand + bytes) return true;
    if (index.length < demand.wanted) return true;
    this.knownDemand = demand.furthest || -Infinity;
    return store.end < this.knownDemand + bytes;
  }

  /** Loads the whole source from now on, unless the user has chosen a `readAhead`. */
  lift(): void {
    if (!this.stream.policy.readAheadIsDefault) return;
    this.bytes = Infinity;
    this.stream.bells.owner.ring();
  }

  /**
   * Waking a reader costs more than storing many chunks, and far more in another thread. So the further readers
   * have come, the more is pulled for them at a time.
   */
  grow(): void {
    const { policy, demand, store, shared } = this.stream;
    if (!policy.readAheadIsDefault || this.bytes === Infinity || store.end < policy.readAhead) return;
    const read = Math.min(demand.furthest, store.end);
    const grown = shared
      ? Math.min(4 * read, policy.maxBytes, MAX_SHARED)
      : Math.min(read / 16, policy.maxBytes / 4, MAX_LOCAL);
    this.bytes = Math.max(this.bytes, Math.floor(grown));
  }
}
