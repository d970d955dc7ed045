import { asBytes } from '../checks.js';
import { CatcherError } from '../errors.js';
import { Backlog } from '../sources/backlog.js';
import { ignore, isThenable } from '../sources/foreign.js';
import { CHUNK_NAME, type Stage } from './stage.js';

/**
 * Adds to the output. It copies, so the buffer may be reused at once. A transform that makes a lot from one
 * chunk can await the result, which waits for readers and rejects once the stream has stopped.
 */
export type Emit = (output: Uint8Array | string) => Promise<void>;

export interface TransformObject<State> {
  /** May keep `chunk`. If it returns a promise, the next call waits for it. */
  transform(chunk: Buffer, emit: Emit): unknown;
  /** Called once after the last chunk, also when the source has failed. */
  flush?(emit: Emit): unknown;
  /** What `catcher.state()` gives. */
  state?(): State;
}

/** How much output may wait before `emit` asks the transform to wait too. */
const BYTES_AHEAD = 64 * 1024;
const GO_ON: Promise<void> = Promise.resolve();

export class ObjectStage implements Stage {
  busy = false;

  private readonly backlog = new Backlog(CHUNK_NAME);
  private calling = false;
  private flushing = false;
  private ended = false;
  private drained: Gate | undefined;
  private stopped: { reason: unknown } | undefined;

  /** @param maxBacklog How many bytes a transform that does not await `emit` may pile up. */
  constructor(
    private readonly transform: TransformObject<unknown>,
    private readonly ready: () => void,
    private readonly maxBacklog: number,
  ) {}

  pull(): Uint8Array | null | undefined {
    const chunk = this.backlog.take();
    if (chunk === undefined) {
      this.drained?.open();
      this.drained = undefined;
    }
    return chunk;
  }

  write(chunk: Buffer): void {
    this.run(() => this.transform.transform(chunk, this.emit));
  }

  end(): void {
    this.flushing = true;
    this.run(() => this.transform.flush?.(this.emit));
  }

  cancel(reason: Error): void {
    this.backlog.discard(reason);
    this.fail(reason);
  }

  private run(call: () => unknown): void {
    this.busy = this.calling = true;
    try {
      const result = call();
      // `(chunk, emit) => emit(chunk)` returns a promise, but has nothing left to do.
      if (!isThenable(result) || result === GO_ON || result === this.drained?.promise) this.finishCall();
      else Promise.resolve(result).then(this.onReturned, this.onThrown);
    } catch (error) {
      this.fail(error);
    } finally {
      this.calling = false;
    }
  }

  private finishCall(): void {
    this.busy = false;
    if (!this.flushing || this.stopped) return;
    this.ended = true;
    this.backlog.end();
  }

  private add(output: unknown): void {
    try {
      const refusal = this.backlog.add(Array.isArray(output) ? output.map(copied) : copied(output));
      if (refusal) this.fail(refusal);
    } catch (refusal) {
      this.fail(refusal);
    }
  }

  private fail(reason: unknown): void {
    this.backlog.fail(reason);
    this.stopped ??= { reason };
    this.drained ??= gate();
    this.drained.fail(reason);
  }

  private readonly emit: Emit = (output) => {
    const { backlog } = this;
    if (this.ended) {
      throw new TypeError(
        'emit() was called after the end. Return a promise that settles after the last emit.',
      );
    }
    if (backlog.length > this.maxBacklog) this.fail(backlogError(this.maxBacklog));
    if (!this.stopped) {
      this.add(output);
      if (!this.calling) this.ready();
    }
    // Only a throw stops a sync loop. From a timer, say, it would be an uncaught exception.
    if (this.stopped && this.calling) throw this.stopped.reason;
    if (!this.stopped && backlog.length < BYTES_AHEAD) return GO_ON;
    this.drained ??= gate();
    return this.drained.promise;
  };

  private readonly onReturned = (): void => {
    this.finishCall();
    this.ready();
  };

  private readonly onThrown = (error: unknown): void => {
    this.fail(error);
    this.ready();
  };
}

function copied(output: unknown): unknown {
  const bytes = typeof output === 'string' ? undefined : asBytes(output, CHUNK_NAME);
  return bytes ? Buffer.from(bytes) : output;
}

interface Gate {
  promise: Promise<void>;
  open(): void;
  fail(reason: unknown): void;
}

/** A promise that nobody has to await. */
function gate(): Gate {
  let open: Gate['open'] = ignore;
  let fail: Gate['fail'] = ignore;
  const promise = new Promise<void>((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  promise.catch(ignore);
  return { promise, open, fail };
}

function backlogError(limit: number): CatcherError {
  const message = `The transform emitted more than ${limit} bytes without waiting. Make it async and await emit().`;
  return new CatcherError('ERR_FULL', message, { limit });
}
