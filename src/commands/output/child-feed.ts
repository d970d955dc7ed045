import { closedError, toFailure } from '../../errors.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { clearTimeout, setTimeout } from '../../threads/clock.js';
import type { Supervisor } from '../supervisor.js';
import type { OpenPipe, Pipe } from './pipe.js';

/** How long a child is given to exit by itself once nothing wants its output. */
const EXIT_WAIT_MS = 2000;

/** What a child writes to a pipe, and then how its run ended. */
export class ChildFeed implements Feed {
  private readonly pipe: Pipe;
  private host: FeedHost | undefined;
  private skipTimer: NodeJS.Timeout | undefined;
  private gaveUp = false;

  /** @param cancelStopsChild True for stdout. A catcher of stderr can be closed without disturbing the child. */
  constructor(
    private readonly supervisor: Supervisor,
    open: OpenPipe,
    host: FeedHost,
    private readonly cancelStopsChild = true,
  ) {
    this.host = host;
    this.pipe = supervisor.openPipe(open, host, () => this.host?.ready());
  }

  get stable(): boolean {
    return this.pipe.stable;
  }

  pull(): Uint8Array | null | undefined {
    if (this.gaveUp) return null;
    if (!this.skipTimer) {
      const chunk = this.pullPipe();
      if (chunk !== null) return chunk;
    }
    const outcome = this.supervisor.outcome();
    if (outcome === undefined) return undefined;
    this.releaseHost();
    if (outcome) throw outcome;
    return null;
  }

  /** Waits a while for the exit. A child that runs on, as `tail -f` does, is then stopped, and has not failed. */
  skipToEnd(): void {
    this.pipe.discard();
    this.skipTimer ??= setTimeout(() => {
      const { host } = this;
      this.gaveUp = this.supervisor.outcome() === undefined;
      if (this.gaveUp) this.cancel(closedError('catcher'));
      host?.ready();
    }, EXIT_WAIT_MS);
  }

  cancel(reason: Error): void {
    this.host = undefined;
    clearTimeout(this.skipTimer);
    this.pipe.discard();
    if (this.cancelStopsChild) this.supervisor.cancel(reason);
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

  /** The child object may outlive the catcher, and must not keep the catcher's memory alive. */
  private releaseHost(): void {
    this.host = undefined;
    clearTimeout(this.skipTimer);
    this.pipe.close();
  }
}
