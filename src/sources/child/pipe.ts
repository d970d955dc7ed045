import { toFailure } from '../../errors.js';
import { setImmediate, setTimeout } from '../../threads/clock.js';
import { Backlog } from '../backlog.js';
import type { Feed } from '../feed.js';

/** The most that the system keeps in a pipe, even for a command that has asked for a larger one. */
const MAX_PIPE_BYTES = 8 * 1024 * 1024;
/** One turn of the event loop reads at least this much from a pipe, or else all that is in it. */
const MIN_TURN_BYTES = 16 * 1024;

export type OpenPipe = (ready: () => void) => Feed;

/** The reading end of a child's pipe, which can also be read when its catcher is not pulling. */
export class Pipe {
  private readonly feed: Feed;
  private readonly backlog = new Backlog();
  private discarding = false;
  /** How many more bytes are read before the pipe is closed. Unset until it is closing. */
  private allowance: number | undefined;

  constructor(
    open: OpenPipe,
    private readonly ready: () => void,
  ) {
    this.feed = open(() => this.readAhead());
  }

  /** Answers as `Feed.pull` does. */
  pull(): Uint8Array | null | undefined {
    if (this.backlog.length === 0) this.read();
    return this.backlog.take();
  }

  /** From now on bytes are read and dropped, so that the child neither blocks nor dies of SIGPIPE. */
  discard(): void {
    this.discarding = true;
    while (this.backlog.length > 0) this.backlog.take();
    while (this.read());
  }

  /** Reads what is in the pipe now, however slow the catcher is, and then ends without waiting for more. */
  close(): void {
    if (this.backlog.finished || this.allowance !== undefined) return;
    this.allowance = MAX_PIPE_BYTES;
    this.closeWhenEmpty(this.allowance);
    this.readAhead();
  }

  private closeWhenEmpty(before: number): void {
    afterPolling(1, () => {
      // A feed may have read bytes that it has not told of yet.
      this.readAhead();
      const { allowance = 0 } = this;
      if (this.backlog.finished) return;
      if (allowance > 0 && before - allowance >= MIN_TURN_BYTES) return this.closeWhenEmpty(allowance);
      this.backlog.end();
      this.feed.cancel(toFailure(undefined));
      this.ready();
    });
  }

  private readAhead(): void {
    while ((this.discarding || (this.allowance ?? 0) > 0) && this.read());
    this.ready();
  }

  /** Says whether there may be more to read at once. */
  private read(): boolean {
    const { backlog } = this;
    if (backlog.finished) return false;
    try {
      const chunk = this.feed.pull();
      if (chunk === null) backlog.end();
      if (!chunk) return false;
      if (this.allowance !== undefined) this.allowance -= chunk.length;
      if (!this.discarding) backlog.add(chunk);
      return true;
    } catch (error) {
      backlog.fail(error);
      return false;
    }
  }
}

/** Runs `task` after `delay`, and after a look at the pipes, even if the time ran out while the loop was blocked. */
export function afterPolling(delay: number, task: () => void): NodeJS.Timeout {
  return setTimeout(() => setImmediate(task), delay);
}
