import type { ExistingFile } from '../storage/files/existing-file.js';
import { shrankError, storageError } from '../storage/files/storage-error.js';
import type { Core } from './core.js';
import type { Supply } from './supply.js';

// Polling works on every file system, and from a blocked thread. It slows down while the file is quiet.
const MIN_POLL_MS = 1;
const MAX_POLL_MS = 50;

/** Publishes the size of a file as the length of the stream: once, or with `follow` whenever more is wanted. */
export class Follower implements Supply {
  readonly servesDemand = true;
  readonly waitsForRoom = false;
  private pollMs = MIN_POLL_MS;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly core: Core,
    private readonly file: ExistingFile,
    follow: boolean,
  ) {
    this.refresh();
    if (!follow) core.seal();
  }

  step(): void {
    const { demand, index, chores } = this.core;
    clearTimeout(this.timer);
    if (demand.wanted > index.length) this.refresh();
    if (index.sealed || demand.wanted <= index.length) return;
    // Demand outlives an aborted read, so it is the waiting reader that keeps the thread alive, not the timer.
    this.timer = setTimeout(() => chores.ring(), this.patience()).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  patience(): number {
    this.pollMs = Math.min(MAX_POLL_MS, this.pollMs * 1.5);
    return this.pollMs;
  }

  tidy(): void {}

  refresh(): void {
    const { core, file } = this;
    if (core.index.sealed) return;
    try {
      const { size } = file;
      if (size < core.store.end) throw shrankError();
      if (size === core.store.end) return;
      core.store.extendOnDisk(size);
      file.table.diskBytes = size;
      core.index.publish(size);
      core.wakeReaders();
      this.pollMs = MIN_POLL_MS;
    } catch (error) {
      core.seal(
        storageError(`follow ${file.path}`, error, 'It must only grow. Open it again to start over.'),
      );
    }
  }
}
