import { AsyncResource } from 'node:async_hooks';
import { nodeThreads } from '../../builtins.js';
import { CatcherError, closedError, toFailure } from '../../errors.js';
import { onAbort } from '../../threads/abort.js';
import { keepAlive, letExit, onCollected, onThreadExit } from '../../threads/lifetime.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';

/** What makes the stream longer: a `Filler`, or the `Follower` of a file that something else appends to. */
export interface StreamDriver {
  /** Does what can be done without waiting. With `blocking`, a sync call is waiting, and the disk may block. */
  step(blocking: boolean): void;
  /** Called once, when the stream is sealed. */
  stop(): void;
  /** For how long a sync call may sleep before the next step. It throws if nothing could wake that call. */
  maxBlockingMs(caller: 'reader' | 'writer'): number;
  /** Other threads may yet ask it for bytes, so a worker that owns it has to stay. */
  readonly servesDemand: boolean;
  /** A call is waiting for another thread to make room. */
  readonly waitsForRoom?: boolean;
  finishWrite?(): void;
  /** See `OwnerLink` for these two. */
  trim?(): void;
  refresh?(): void;
}

export interface OwnerOptions {
  /** The most bytes that are ever in memory at once. */
  readonly capacity: number;
  readonly files?: { close(): void } | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Called after a clean end. */
  readonly onEnd?: ((owner: Owner) => void) | undefined;
}

/**
 * The duties of the thread that has the source: it answers demand from every thread, stays alive while others
 * depend on it, and cleans up at the end.
 */
export class Owner implements OwnerLink {
  readonly local = true;
  readonly driver: StreamDriver;
  /** The source must not run in the async context of whichever reader asks for more. */
  private readonly context = new AsyncResource('bytecatcher');
  private readonly untilSealed: Array<() => void> = [];
  private dismissFileCleanUp: (() => void) | undefined;
  private stopped = false;
  private keptAlive = false;

  /** @param makeDriver Gets the function that has the driver stepped again. */
  constructor(
    readonly stream: StreamState,
    makeDriver: (resume: () => void) => StreamDriver,
    readonly options: OwnerOptions,
  ) {
    const { files, signal } = options;
    const bell = stream.bells.owner;
    this.driver = makeDriver(this.step.bind(this, false));
    // Node closes a worker's files when it stops. Until then, an 'exit' listener may use them.
    if (files) this.dismissFileCleanUp = onCollected(this, files.close.bind(files));
    bell.listen(bell.arm(), this.onRing);
    if (stream.policy.readAhead === Infinity || stream.index.sealed) bell.ring();
    if (signal?.aborted) this.abortBy(signal);
    else if (signal) this.untilSealed.push(onAbort(signal, this.abortBy.bind(this, signal)));
  }

  /** Does what can be done for readers and the writer. With `blocking`, a sync call is waiting. */
  step(blocking: boolean): void {
    const { index } = this.stream;
    if (!index.sealed) this.driver.step(blocking);
    if (index.sealed && !this.stopped) this.stop();
    this.updateKeepAlive();
  }

  fillNow(mayLoseFrom: number): boolean {
    const { demand } = this.stream;
    const others = demand.lossyReaderWaitsAt;
    // No other reader can have a turn during a sync call, so the filler must stop only for the caller's sake.
    demand.lossyReaderWaitsAt = mayLoseFrom;
    this.step(true);
    demand.noteLossyReader(others);
    return true;
  }

  refresh(): void {
    this.driver.refresh?.();
  }

  trim(): void {
    if (!this.stream.closed) this.driver.trim?.();
  }

  /** While a reader of this thread blocks, it does the work that the event loop would. */
  sleep(snapshot: number, timeout: number): void {
    const { owner, readers } = this.stream.bells;
    const ownSnapshot = owner.arm();
    this.step(true);
    if (!readers.hasRung(snapshot)) this.sleepUntilRung(ownSnapshot, timeout, 'reader');
  }

  /** Blocks on the owner's bell. */
  sleepUntilRung(snapshot: number, timeout: number, caller: 'reader' | 'writer' = 'writer'): void {
    const { bells, shared } = this.stream;
    if (bells.owner.hasRung(snapshot)) return;
    const limit = Math.min(timeout, this.driver.maxBlockingMs(caller));
    if (shared) bells.owner.sleep(snapshot, limit);
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, limit);
  }

  share(): void {
    const { stream } = this;
    stream.share(this.options.capacity);
    // Other threads may read the files for as long as they like, so only `close()` closes them now.
    this.dismissFileCleanUp?.();
    if (stream.index.sealed) stream.transformState?.publish();
    else if (!nodeThreads().isMainThread)
      this.untilSealed.push(onThreadExit(() => this.abort(ownerStoppedError())));
    this.updateKeepAlive();
  }

  abort(failure: Error): void {
    if (!this.stream.closed) this.driver.finishWrite?.();
    this.stream.seal(failure);
    this.step(false);
  }

  close(): void {
    const { stream } = this;
    if (stream.closed) return;
    stream.close();
    this.abort(closedError('catcher'));
    // Reads in flight in other threads find their bytes gone before a descriptor is closed under them.
    stream.drop();
    stream.store.discard(Infinity);
    this.dismissFileCleanUp?.();
    this.options.files?.close();
    this.updateKeepAlive();
  }

  updateKeepAlive(): void {
    const { stream, driver } = this;
    if (!stream.shared) return;
    const serves = !nodeThreads().isMainThread && (this.hasFiles || (driver.servesDemand && !this.stopped));
    const wanted = serves || driver.waitsForRoom === true;
    if (wanted === this.keptAlive) return;
    this.keptAlive = wanted;
    if (wanted) keepAlive();
    else letExit();
  }

  private get hasFiles(): boolean {
    return (this.stream.store.files?.size ?? 0) > 0;
  }

  private readonly onRing = (): void => this.context.runInAsyncScope(this.serve, this);

  private serve(): void {
    const { stream } = this;
    const { bells, policy } = stream;
    const snapshot = bells.owner.arm();
    this.trim();
    bells.relay();
    this.step(false);
    // After the end, the owner still frees the ordinary memory and the disk space that readers pass.
    const stillFrees = policy.freesEarly && (!stream.shared || this.hasFiles);
    if (!this.stopped || (stillFrees && !stream.closed)) bells.owner.listen(snapshot, this.onRing);
  }

  private stop(): void {
    const { transformState, bells, outcome } = this.stream;
    this.stopped = true;
    this.driver.stop();
    // If another thread aborted the stream, the transform's state has not been published yet.
    transformState?.publish();
    for (const dismiss of this.untilSealed.splice(0)) dismiss();
    bells.readers.ring();
    if (!outcome.failure) this.options.onEnd?.(this);
  }

  private abortBy(signal: AbortSignal): void {
    this.abort(toFailure(signal.reason));
  }
}

function ownerStoppedError(): Error {
  const message =
    'The thread that owned the source stopped before the end, so what was read is incomplete. ' +
    'Keep it running until the stream has ended.';
  return new CatcherError('ERR_SOURCE_FAILED', message);
}
