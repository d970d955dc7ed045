import { detachedError, isShared } from '../checks.js';
import { CatcherError, toFailure } from '../errors.js';
import { type Feed, type FeedHost, NO_BYTES, type OpenFeed } from '../sources/feed.js';
import type { Stage } from './stage.js';

const SCRATCH_BYTES = 64 * 1024;
/** The most that a transform gets in one call, so that a huge chunk does not hold up the event loop. */
const MAX_INPUT = 4 * 1024 * 1024;

/** A feed that passes another through a transform. It pulls input only once all earlier output has been taken. */
export class TransformFeed implements Feed {
  readonly stable = true;

  private readonly input: Feed;
  private readonly stage: Stage;
  private inputOpen = true;
  private inputFailure: { error: unknown } | undefined;
  /** What is left of a chunk that is passed on in parts. */
  private rest: Uint8Array | undefined;
  /** The stage has had input since the last result. If no output comes of it, an empty chunk lets the host yield. */
  private gaveInput = false;
  /** The transform has ended its output. The rest of the input is skipped, to learn whether the source fails. */
  private skipping = false;
  private pulling = false;
  private scratch: Uint8Array | undefined;

  constructor(openInput: OpenFeed, openStage: (ready: () => void) => Stage, host: FeedHost) {
    const ready = (): void => {
      if (!this.pulling) host.ready();
    };
    this.input = openInput({
      ready,
      space: () => (this.scratch ??= Buffer.alloc(SCRATCH_BYTES)),
      loadInBackground: () => host.loadInBackground?.(),
    });
    try {
      this.stage = openStage(ready);
    } catch (error) {
      // The source has been taken over by now, so nobody else would stop it.
      this.input.cancel(toFailure(error));
      throw error;
    }
  }

  pull(): Uint8Array | null | undefined {
    this.pulling = true;
    try {
      let output = this.pullOutput();
      if (output === undefined && !this.gaveInput && this.passInput()) output = this.pullOutput();
      if (output === undefined && (this.stage.busy || !this.gaveInput)) return undefined;
      this.gaveInput = false;
      return output === undefined ? NO_BYTES : output;
    } finally {
      this.pulling = false;
    }
  }

  cancel(reason: Error): void {
    this.cancelInput(reason);
    this.stage.cancel(reason);
  }

  private pullOutput(): Uint8Array | null | undefined {
    if (this.skipping) return this.input.pull();
    try {
      const output = this.stage.pull();
      if (output !== null) return output;
    } catch (error) {
      this.cancelInput(toFailure(error));
      // Input that breaks off makes a decoder fail too. The source's error is the cause.
      if (!this.inputFailure) throw error;
    }
    if (this.inputFailure) throw this.inputFailure.error;
    if (this.inputOpen && this.input.skipToEnd) {
      this.skipping = true;
      this.input.skipToEnd();
      return this.input.pull();
    }
    if (this.inputOpen) this.cancelInput(endedEarlyError());
    return null;
  }

  /** Says whether the input had anything to pass on. */
  private passInput(): boolean {
    if (this.stage.busy || !this.inputOpen || this.skipping) return false;
    let chunk: Uint8Array | null | undefined = null;
    try {
      chunk = this.pullInput();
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
      this.gaveInput = true;
      if (chunk.length > 0) this.stage.write(this.input.stable ? asBuffer(chunk) : Buffer.from(chunk));
    }
    return true;
  }

  private pullInput(): Uint8Array | null | undefined {
    if (this.rest?.length === 0) {
      const error = detachedError('A chunk from the source');
      this.input.cancel(error);
      throw error;
    }
    const chunk = this.rest ?? this.input.pull();
    this.rest = undefined;
    if (!chunk || chunk.length <= MAX_INPUT) return chunk;
    this.rest = chunk.subarray(MAX_INPUT);
    return chunk.subarray(0, MAX_INPUT);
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
