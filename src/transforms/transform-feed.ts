import { isShared } from '../checks.js';
import { CatcherError, toFailure } from '../errors.js';
import type { Feed, FeedHost, OpenFeed } from '../sources/feed.js';
import type { Stage } from './stage.js';

const SCRATCH_BYTES = 64 * 1024;

/** One feed round another. It pulls input only when the stage is idle and all of its output has been taken. */
export class TransformFeed implements Feed {
  readonly stable = true;

  private readonly input: Feed;
  private readonly stage: Stage;
  private inputOpen = true;
  private inputFailure: { error: unknown } | undefined;
  private pulling = false;
  private scratch: Uint8Array | undefined;

  constructor(openInput: OpenFeed, openStage: (ready: () => void) => Stage, host: FeedHost) {
    const ready = (): void => {
      if (!this.pulling) host.ready();
    };
    this.input = openInput({ ready, space: () => (this.scratch ??= Buffer.alloc(SCRATCH_BYTES)) });
    this.stage = openStage(ready);
  }

  pull(): Uint8Array | null | undefined {
    this.pulling = true;
    try {
      for (;;) {
        const output = this.pullOutput();
        if (output !== undefined || this.stage.busy || !this.inputOpen || !this.passInput()) return output;
      }
    } finally {
      this.pulling = false;
    }
  }

  cancel(reason: Error): void {
    this.cancelInput(reason);
    this.stage.cancel(reason);
  }

  private pullOutput(): Uint8Array | null | undefined {
    try {
      const output = this.stage.pull();
      if (output !== null) return output;
    } catch (error) {
      this.cancelInput(toFailure(error));
      // Input that breaks off makes a decoder fail too. The source's error is the cause.
      if (!this.inputFailure) throw error;
    }
    if (this.inputFailure) throw this.inputFailure.error;
    if (this.inputOpen) this.cancelInput(endedEarlyError());
    return null;
  }

  /** Says whether the input had anything to pass on. */
  private passInput(): boolean {
    let chunk: Uint8Array | null | undefined = null;
    try {
      chunk = this.input.pull();
    } catch (error) {
      this.inputFailure = { error };
    }
    // The source may have cancelled its own catcher.
    if (chunk === undefined || !this.inputOpen) return false;
    if (chunk === null) {
      // After a failure too, so that the stage gives up what it was holding back.
      this.inputOpen = false;
      this.stage.end();
    } else {
      this.stage.write(this.input.stable ? asBuffer(chunk) : Buffer.from(chunk));
    }
    return true;
  }

  private cancelInput(reason: Error): void {
    if (!this.inputOpen) return;
    this.inputOpen = false;
    this.input.cancel(reason);
  }
}

/** Web transforms refuse views of shared memory, so those are copied. */
function asBuffer(bytes: Uint8Array): Buffer {
  if (isShared(bytes.buffer)) return Buffer.from(bytes);
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function endedEarlyError(): CatcherError {
  return new CatcherError('ERR_CLOSED', 'The transform has ended its output, so it takes no more input.');
}
