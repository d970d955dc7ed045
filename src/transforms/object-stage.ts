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

/**
 * A transform as a plain object.
 *
 * @example
 * let lines = 0;
 * const counter: TransformObject<number> = {
 *   transform(chunk, emit) {
 *     for (const byte of chunk) if (byte === 10) lines++;
 *     return emit(chunk);
 *   },
 *   state: () => lines,
 * };
 */
export interface TransformObject<State> {
  /** Called for each chunk, which it may keep. If it returns a promise, the next call waits for it. */
  transform(chunk: Buffer, emit: Emit): unknown;
  /** Called once after the last chunk, also when the source has failed. */
  flush?(emit: Emit): unknown;
  /** What `catcher.state()` gives. */
  state?(): State;
}

/** How much output may wait before `emit` asks the transform to wait too. */
const BYTES_AHEAD = 64 * 1024;
const RESOLVED: Promise<void> = Promise.resolve();

/** Runs a `TransformObject`. */
export class ObjectStage implements Stage {
  busy = false;

  private readonly backlog = new Backlog(CHUNK_NAME);
  private calling = false;
  private flushing = false;
  private ended = false;
  private drained: Deferred | undefined;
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
      this.drained?.resolve();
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
      if (!isThenable(result) || result === RESOLVED || result === this.drained?.promise) this.finishCall();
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
    this.drained ??= deferred();
    this.drained.reject(reason);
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
    // A sync loop of `emit` calls can only be stopped by a throw. Outside our own call, as from a timer, that
    // would be an uncaught exception.
    if (this.stopped && this.calling) throw this.stopped.reason;
    if (!this.stopped && backlog.length < BYTES_AHEAD) return RESOLVED;
    this.drained ??= deferred();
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

interface Deferred {
  promise: Promise<void>;
  resolve(): void;
  reject(reason: unknown): void;
}

/** Its rejection is never unhandled, as a transform need not await `emit`. */
function deferred(): Deferred {
  let resolve: Deferred['resolve'] = ignore;
  let reject: Deferred['reject'] = ignore;
  const promise = new Promise<void>((...settlers) => {
    [resolve, reject] = settlers;
  });
  promise.catch(ignore);
  return { promise, resolve, reject };
}

function backlogError(limit: number): CatcherError {
  const message = `The transform emitted more than ${limit} bytes without waiting. Make it async and await emit().`;
  return new CatcherError('ERR_FULL', message, { limit });
}
