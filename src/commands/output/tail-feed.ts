import { Backlog } from '../../sources/backlog.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import type { Supervisor } from '../supervisor.js';

/**
 * What is drained from a command's stderr, for the small catcher behind the run's calls. It never holds the command
 * up, and it ends without waiting for a descendant that has inherited only stderr.
 */
export class TailFeed implements Feed {
  readonly stable = true;

  private readonly backlog = new Backlog();

  constructor(
    private readonly supervisor: Supervisor,
    private host: FeedHost | undefined,
  ) {
    supervisor.stderr?.onBytes((bytes) => {
      this.backlog.add(bytes);
      this.host?.ready();
    });
    supervisor.onChange(() => {
      if (supervisor.stderrIsOver) this.host?.ready();
    });
  }

  pull(): Uint8Array | null | undefined {
    if (this.supervisor.stderrIsOver) this.backlog.end();
    const chunk = this.backlog.take();
    if (chunk === null) this.host = undefined;
    return chunk;
  }

  cancel(reason: Error): void {
    this.host = undefined;
    this.backlog.discard(reason);
  }
}
