import { toFailure } from '../../errors.js';
import { Backlog } from '../../sources/backlog.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { defer, setImmediate, setTimeout } from '../../threads/clock.js';

/** The most that the system keeps in a pipe, even for a command that has asked for a larger one. */
const MAX_PIPE_BYTES = 8 * 1024 * 1024;
/** One turn of the event loop reads at least this much from a pipe, or else all that is in it. */
const MIN_TURN_BYTES = 16 * 1024;
/** How much a command that is being stopped can write without waiting for a full catcher. */
const LAST_WORDS_BYTES = 1024 * 1024;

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
 * waiting for the catcher: to drop its bytes, to stop the child, or to close it.
 */
export class Pipe {
  private readonly feed: PipeFeed;
  /** What was read without the catcher asking, and how the feed ended. */
  private readonly drained = new Backlog();
  private draining = false;
  private lastWasDrained = false;
  private discarding = false;
  private closing: Promise<void> | undefined;
  /** The pipe is read whenever `drained` holds less than this. */
  private queueLimit = 0;
  private drainedBytes = 0;
  /** Emptying it stops when `drainedBytes` is at this, as a descendant may write for ever. */
  private drainLimit = 0;

  /** @param onFinish Called soon after `finished` or `givesNoMore` has become true. */
  constructor(
    open: OpenPipe,
    host: FeedHost,
    private readonly ready: () => void,
    private readonly onFinish: () => void,
  ) {
    this.feed = open(host, () => this.onReadable());
  }

  /** As `Feed.stable`. */
  get stable(): boolean {
    return this.lastWasDrained || this.feed.stable;
  }

  /** Its last byte has been read, though the catcher may not have taken it yet. */
  get finished(): boolean {
    return this.drained.finished;
  }

  get givesNoMore(): boolean {
    return this.finished || this.discarding;
  }

  /** Answers as `Feed.pull` does. */
  pull(): Uint8Array | null | undefined {
    if (!this.draining) return this.pullFeed() ?? this.drained.take();
    this.lastWasDrained = true;
    if (this.drained.length === 0) this.drainChunk();
    return this.drained.take();
  }

  /** From now on bytes are read and dropped, so that the child neither blocks nor dies of SIGPIPE. */
  discard(): void {
    this.discarding = true;
    this.startDraining();
    while (this.drained.length > 0) this.drained.take();
    while (this.drainChunk());
    defer(this.onFinish);
  }

  /** Lets the child write its last words, even if the catcher is full. */
  readAhead(): void {
    this.queueLimit = LAST_WORDS_BYTES;
    this.startDraining();
    this.onReadable();
  }

  /** Reads what is in the pipe now, however slow the catcher is. */
  async empty(): Promise<void> {
    this.drainLimit = this.drainedBytes + MAX_PIPE_BYTES;
    this.startDraining();
    this.onReadable();
    while (!this.finished) {
      const before = this.drainedBytes;
      await new Promise<void>((resolve) => afterPolling(1, resolve));
      // A feed may have read bytes that it has not announced yet.
      this.onReadable();
      if (this.drainedBytes >= this.drainLimit || this.drainedBytes - before < MIN_TURN_BYTES) break;
    }
  }

  /** Empties the pipe, and then ends without waiting for more. */
  close(): Promise<void> {
    this.closing ??= this.emptyAndEnd();
    return this.closing;
  }

  private async emptyAndEnd(): Promise<void> {
    if (!this.finished) await this.empty();
    if (this.finished) return;
    this.drained.end();
    this.feed.cancel(toFailure(undefined));
    this.onFinish();
  }

  private startDraining(): void {
    if (!this.draining && !this.finished) this.feed.releaseHost?.();
    this.draining = true;
  }

  private get wantsMore(): boolean {
    return this.discarding || this.drained.length < this.queueLimit || this.drainedBytes < this.drainLimit;
  }

  private onReadable(): void {
    while (this.wantsMore && this.drainChunk());
    this.ready();
  }

  /** Says whether there may be more to read at once. */
  private drainChunk(): boolean {
    const chunk = this.pullFeed();
    if (!chunk) return false;
    this.drainedBytes += chunk.length;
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
    // Not at once, as this may be inside the filler's pull.
    defer(this.onFinish);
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
