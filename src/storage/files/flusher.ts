import { setImmediate } from '../../threads/clock.js';
import { isExiting, onThreadExit } from '../../threads/lifetime.js';
import type { Store } from '../store.js';
import type { Destination } from './destination.js';
import type { OpenFile } from './open-file.js';

const MIN_BATCH = 256 * 1024;
const MAX_BATCH = 4 * 1024 * 1024;

/**
 * Writes the store's memory to its files in batches, one at a time.
 *
 * A spill file is written in the background. A sync call cannot wait for that, so it writes the same range again,
 * to the same place. Each batch is a copy, because the memory may then be reused while the background write runs.
 *
 * A durable file is written by this thread, one batch for each turn of the event loop. A background write can be
 * neither cancelled nor waited for, so it could land after `close()`, over whatever the file holds by then.
 */
export class Flusher {
  /** Every byte still held below this offset is in a file. */
  saved: number;
  /** A write failed, and no more are made. */
  failure: Error | undefined;
  readonly batchBytes: number;

  private busy = false;
  private staging: Buffer | undefined;
  private synced = false;
  private cancelExitFlush: (() => void) | undefined;

  /** @param onIdle Called when the next batch may start. */
  constructor(
    private readonly store: Store,
    readonly destination: Destination,
    maxBytes: number,
    private readonly onIdle: () => void,
  ) {
    this.saved = store.end;
    this.batchBytes = Math.min(MAX_BATCH, Math.max(MIN_BATCH, Math.floor(maxBytes / 4)));
  }

  /** Starts the next batch, unless one is under way. It throws if the destination has no room. */
  flush(): void {
    if (this.failure || this.saved >= this.store.end) return;
    if (this.destination.durable) {
      this.flushDurable();
    } else if (!this.busy) {
      this.writeBatch((file, batch, filePosition, end) => {
        this.busy = true;
        file.write(batch, filePosition, (error) => this.finishWrite(error, end));
      });
    }
  }

  /** Blocks until everything below `offset` is saved, or a write fails. */
  flushSync(offset: number): void {
    while (!this.failure && this.saved < offset) {
      this.writeBatch((file, batch, filePosition, end) => {
        file.writeSync(batch, filePosition);
        this.noteSaved(end);
      });
    }
  }

  /** At the end of the stream: says whether the files are complete, and otherwise works towards that. */
  finish(blocking: boolean): boolean {
    if (this.destination.durable) {
      if (blocking) this.flushSync(this.store.end);
      else this.flush();
      if (blocking || !this.busy) this.syncToDisk(blocking);
    }
    if (this.busy && !blocking) return false;
    this.staging = undefined;
    return true;
  }

  /** When the stream is cut short: a durable file still gets all that was stored. */
  stop(): void {
    if (this.destination.durable) this.flushSync(this.store.end);
    this.staging = undefined;
  }

  free(offset: number): void {
    this.saved = Math.max(this.saved, offset);
    this.destination.free(offset);
  }

  private flushDurable(): void {
    if (isExiting()) {
      this.flushSync(this.store.end);
    } else if (!this.busy) {
      this.busy = true;
      setImmediate(() => this.finishWrite(null, 0));
      this.flushSync(this.saved + 1);
    }
    if (!this.failure && this.saved < this.store.end)
      this.cancelExitFlush ??= onThreadExit(() => this.stop());
  }

  private writeBatch(
    write: (file: OpenFile, batch: Buffer, filePosition: number, end: number) => void,
  ): void {
    const start = this.saved;
    try {
      const wanted = Math.min(this.batchBytes, this.store.end - start);
      const { file, filePosition, count } = this.destination.locate(start, wanted);
      const batch = this.stage(count);
      this.store.rope.copy(start, batch, 0, count, { chunk: 0 });
      write(file, batch, filePosition, start + count);
    } catch (error) {
      const failure = this.destination.explain(error);
      // At `maxDiskBytes` the flusher does not fail for good, as readers may free disk space.
      if ('limit' in failure) throw failure;
      this.fail(failure);
    }
  }

  private stage(count: number): Buffer {
    if ((this.busy && !this.destination.durable) || !this.staging || this.staging.length < count)
      this.staging = Buffer.allocUnsafeSlow(count);
    return this.staging.subarray(0, count);
  }

  private syncToDisk(blocking: boolean): void {
    if (this.synced || this.failure) return;
    let returned = false;
    this.busy = true;
    this.destination.sync?.(blocking, (error) => {
      this.synced = true;
      this.busy = false;
      if (error) this.fail(error);
      if (returned) this.onIdle();
    });
    returned = true;
  }

  private finishWrite(error: Error | null, end: number): void {
    this.busy = false;
    if (error) this.fail(error);
    else this.noteSaved(end);
    this.onIdle();
  }

  private noteSaved(end: number): void {
    if (end <= this.saved) return;
    this.destination.written(end);
    this.saved = end;
    if (end === this.store.end) this.dropExitFlush();
  }

  private fail(cause: unknown): void {
    this.failure ??= this.destination.explain(cause);
    this.dropExitFlush();
  }

  private dropExitFlush(): void {
    this.cancelExitFlush?.();
    this.cancelExitFlush = undefined;
  }
}
