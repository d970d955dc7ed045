import { closedError, toFailure } from '../../errors.js';
import { clearTimeout, setTimeout } from '../../threads/clock.js';
import type { Feed, FeedHost } from '../feed.js';
import { KILL_GRACE_MS } from './ending.js';
import type { OpenPipe, Pipe } from './pipe.js';
import type { Supervisor } from './supervisor.js';

/** What a child writes to a pipe, and then how its run ended. */
export class ChildFeed implements Feed {
  readonly stable = true;

  private readonly pipe: Pipe;
  private skipTimer: NodeJS.Timeout | undefined;
  private gaveUp = false;

  /** @param stops Cancelling stops the child, as it does for stdout and not for stderr. */
  constructor(
    private readonly supervisor: Supervisor,
    open: OpenPipe,
    private host: FeedHost | undefined,
    private readonly stops = true,
  ) {
    this.pipe = supervisor.openPipe(open, () => this.host?.ready());
  }

  pull(): Uint8Array | null | undefined {
    if (this.gaveUp) return null;
    if (!this.skipTimer) {
      const chunk = this.pullPipe();
      if (chunk !== null) return chunk;
    }
    const outcome = this.supervisor.outcome();
    if (outcome === undefined) return undefined;
    this.leave();
    if (outcome) throw outcome;
    return null;
  }

  /** A child that runs on, as `tail -f` does, has not failed. It is cancelled, since nothing wants its output. */
  skipToEnd(): void {
    this.pipe.discard();
    this.skipTimer ??= setTimeout(() => {
      const { host } = this;
      this.gaveUp = this.supervisor.outcome() === undefined;
      if (this.gaveUp) this.cancel(closedError('catcher'));
      host?.ready();
    }, KILL_GRACE_MS);
  }

  cancel(reason: Error): void {
    this.host = undefined;
    clearTimeout(this.skipTimer);
    this.pipe.discard();
    if (this.stops) this.supervisor.stop(reason);
    else this.pipe.close();
  }

  private pullPipe(): Uint8Array | null | undefined {
    try {
      return this.pipe.pull();
    } catch (error) {
      this.cancel(toFailure(error));
      throw error;
    }
  }

  /** The child outlives its stream, and must not keep the catcher's memory with it. */
  private leave(): void {
    this.host = undefined;
    clearTimeout(this.skipTimer);
    this.pipe.close();
  }
}
