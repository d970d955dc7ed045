import { toFailure } from '../../errors.js';
import { Backlog } from '../../sources/backlog.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { setImmediate, setTimeout } from '../../threads/clock.js';

/** The most that the system keeps in a pipe, even for a command that has asked for a larger one. */
const MAX_PIPE_BYTES = 8 * 1024 * 1024;
/** One turn of the event loop reads at least this much from a pipe, or else all that is in it. */
const MIN_TURN_BYTES = 16 * 1024;

/** A feed of what a child writes to one pipe. */
export interface PipeFeed extends Feed {
  /**
   * From now on the feed is pulled whatever the filler is doing, even after the catcher has closed. So it must
   * forget its host, and ask it for no more memory.
   */
  releaseHost?(): void;
}

/** The feed calls `ready` in place of `host.ready`. */
export type OpenPipe = (host: FeedHost, ready: () => void) => PipeFeed;

/** Stands for the output of a child that has none. */
export const NO_OUTPUT: Feed = { stable: true, pull: () => null, cancel: ignore };

/**
 * The reading end of a child's pipe. Chunks pass straight through it, until the pipe has to be emptied without
 * waiting for the catcher: to drop its bytes, or to close it.
 */
export class Pipe {
  private readonly feed: PipeFeed;
  /** What was read without the catcher asking, and how the feed ended. */
  private readonly drained = new Backlog();
  private draining = false;
  private discarding = false;
  /** How many more bytes are read before the pipe is closed. Unset until it is closing. */
  private allowance: number | undefined;

  constructor(
    open: OpenPipe,
    host: FeedHost,
    private readonly ready: () => void,
  ) {
    this.feed = open(host, () => this.onReadable());
  }

  /** As `Feed.stable`. */
  get stable(): boolean {
    return this.draining || this.feed.stable;
  }

  /** Answers as `Feed.pull` does. */
  pull(): Uint8Array | null | undefined {
    if (!this.draining) return this.pullFeed() ?? this.drained.take();
    if (this.drained.length === 0) this.drainChunk();
    return this.drained.take();
  }

  /** From now on bytes are read and dropped, so that the child neither blocks nor dies of SIGPIPE. */
  discard(): void {
    this.discarding = true;
    this.startDraining();
    while (this.drained.length > 0) this.drained.take();
    while (this.drainChunk());
  }

  /** Reads what is in the pipe now, however slow the catcher is, and then ends without waiting for more. */
  close(): void {
    if (this.drained.finished || this.allowance !== undefined) return;
    this.allowance = MAX_PIPE_BYTES;
    this.startDraining();
    this.closeWhenEmpty(this.allowance);
    this.onReadable();
  }

  private startDraining(): void {
    if (!this.draining) this.feed.releaseHost?.();
    this.draining = true;
  }

  private closeWhenEmpty(before: number): void {
    afterPolling(1, () => {
      // A feed may have read bytes that it has not announced yet.
      this.onReadable();
      const { allowance = 0 } = this;
      if (this.drained.finished) return;
      if (allowance > 0 && before - allowance >= MIN_TURN_BYTES) return this.closeWhenEmpty(allowance);
      this.drained.end();
      this.feed.cancel(toFailure(undefined));
      this.ready();
    });
  }

  private onReadable(): void {
    while ((this.discarding || (this.allowance ?? 0) > 0) && this.drainChunk());
    this.ready();
  }

  /** Says whether there may be more to read at once. */
  private drainChunk(): boolean {
    const chunk = this.pullFeed();
    if (!chunk) return false;
    if (this.allowance !== undefined) this.allowance -= chunk.length;
    if (!this.discarding) this.drained.add(this.feed.stable ? chunk : Buffer.from(chunk));
    return true;
  }

  /** The feed's end or failure goes into `drained`, behind any bytes there. */
  private pullFeed(): Uint8Array | undefined {
    if (this.drained.finished) return undefined;
    try {
      const chunk = this.feed.pull();
      if (chunk !== null) return chunk;
      this.drained.end();
    } catch (error) {
      this.drained.fail(error);
    }
    return undefined;
  }
}

/**
 * Runs `task` after `delay`, and after the event loop has polled for I/O. If the loop was blocked, a plain timer
 * would fire before the bytes that came in time had been read.
 */
export function afterPolling(delay: number, task: () => void): NodeJS.Timeout {
  return setTimeout(() => setImmediate(task), delay);
}
