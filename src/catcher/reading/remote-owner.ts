import { nodeThreads } from '../../builtins.js';
import { wouldBlockError } from '../../errors.js';
import { heldUpError, isHeldUpLocally } from '../state/deadlock.js';
import type { Hold } from '../state/holds.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';

/** How often a blocked thread looks whether its own cursors have come to hold the filler up. */
const DEADLOCK_CHECK_MS = 100;

/** The owner as other threads see it, and as another copy of the package in its own thread does. */
export class RemoteOwner implements OwnerLink {
  readonly local = false;

  constructor(
    private readonly stream: StreamState,
    private readonly thread: number,
  ) {}

  refresh(): void {}

  trim(): void {}

  fillNow(): boolean {
    return false;
  }

  sleep(snapshot: number, timeout: number, own: Hold, known: number): void {
    const { policy, holds, index, bells } = this.stream;
    if (this.thread === nodeThreads().threadId) throw wouldBlockError('the source is read by this thread');
    // It is no deadlock if the filler published more bytes before it stalled, and has not rung yet.
    if (isHeldUpLocally(holds, holds.awaited, own) && index.length === known && !index.sealed)
      throw heldUpError();
    bells.data.sleep(snapshot, policy.waits ? Math.min(timeout, DEADLOCK_CHECK_MS) : timeout);
  }

  abort(failure: Error): void {
    this.stream.seal(failure);
  }
}
