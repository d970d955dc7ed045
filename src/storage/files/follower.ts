import { clearTimeout, setTimeout } from '../../threads/clock.js';
import type { ExistingFile } from './existing-file.js';
import { storageError } from './storage-error.js';

// Polling works on every file system, and from a blocked thread. It slows down while the file is quiet.
const MIN_POLL_MS = 1;
const MAX_POLL_MS = 50;

/** What a `Follower` needs of the stream that the file is. */
export interface FollowedStream {
  isSealed(): boolean;
  /** Whether a reader waits for bytes past the published length. */
  wantsMore(): boolean;
  /** Makes the file's first `length` bytes readable, and wakes the readers. */
  publish(length: number): void;
  seal(failure?: Error): void;
  /** Has `step()` called again. */
  requestStep(): void;
}

/** Publishes the size of a file as the length of the stream: once, or with `follow` whenever more is wanted. */
export class Follower {
  readonly servesDemand = true;
  private pollMs = MIN_POLL_MS;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly stream: FollowedStream,
    private readonly file: ExistingFile,
    follow: boolean,
  ) {
    this.refresh();
    if (!follow) stream.seal();
  }

  step(): void {
    const { stream } = this;
    clearTimeout(this.timer);
    if (stream.wantsMore()) this.refresh();
    if (stream.isSealed() || !stream.wantsMore()) return;
    // Demand outlives an aborted read, so it is the waiting reader that keeps the thread alive, not the timer.
    this.timer = setTimeout(() => stream.requestStep(), this.maxBlockingMs()).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  maxBlockingMs(): number {
    this.pollMs = Math.min(MAX_POLL_MS, this.pollMs * 1.5);
    return this.pollMs;
  }

  refresh(): void {
    const { stream, file } = this;
    if (stream.isSealed()) return;
    try {
      if (!file.refresh()) return;
      stream.publish(file.table.diskBytes);
      this.pollMs = MIN_POLL_MS;
    } catch (error) {
      stream.seal(
        storageError(`follow ${file.path}`, error, 'It must only grow. Open it again to start over.'),
      );
    }
  }
}
