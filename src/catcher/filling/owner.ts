import { AsyncResource } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { CatcherError, closedError, toFailure } from '../../errors.js';
import { onAbort } from '../../threads/abort.js';
import { keepAlive, letExit, onCollected, onThreadExit } from '../../threads/lifetime.js';
import type { OwnerLink } from '../state/owner-link.js';
import type { StreamState } from '../state/stream-state.js';

/** What makes the stream longer: a `Filler`, or the `Follower` of a file that something else appends to. */
export interface Producer {
  /** Does what can be done without waiting. With `now`, a sync call is waiting, and the disk may block. */
  step(now: boolean): void;
  /** Called once, when the stream is sealed. */
  stop(): void;
  /** For how many ms a reader or the writer may block before the next step. Throws if it would wait for itself. */
  patience(reading: boolean): number;
  /** Other threads may yet ask it for bytes, so a worker that owns it has to stay. */
  readonly servesDemand: boolean;
  /** A call is waiting for another thread to make room. */
  readonly waitsForRoom?: boolean;
  tidy?(): void;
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
  readonly producer: Producer;
  /** The source must not run in the async context of whichever reader asks for more. */
  private readonly context = new AsyncResource('bytecatcher');
  private readonly untilSealed: Array<() => void> = [];
  private dismissFileCleanUp: (() => void) | undefined;
  private stopped = false;
  private keptAlive = false;

  /** @param makeProducer Gets the function that has the producer stepped again. */
  constructor(
    readonly stream: StreamState,
    makeProducer: (resume: () => void) => Producer,
    private readonly options: OwnerOptions,
  ) {
    const { files, signal } = options;
    const bell = stream.bells.owner;
    this.producer = makeProducer(this.step.bind(this, false));
    // Node closes a worker's files when it stops. Until then, an 'exit' listener may use them.
    if (files) this.dismissFileCleanUp = onCollected(this, files.close.bind(files));
    bell.listen(bell.arm(), this.onRing);
    if (stream.policy.readAhead === Infinity || stream.index.sealed) bell.ring();
    if (signal?.aborted) this.abortBy(signal);
    else if (signal) this.untilSealed.push(onAbort(signal, this.abortBy.bind(this, signal)));
  }

  /** Does what can be done for readers and the writer. With `now`, a sync call is waiting. */
  step(now: boolean): void {
    const { index } = this.stream;
    if (!index.sealed) this.producer.step(now);
    if (index.sealed && !this.stopped) this.stop();
    this.updateKeepAlive();
  }

  fillNow(): void {
    this.step(true);
  }

  refresh(): void {
    this.producer.refresh?.();
  }

  tidy(): void {
    if (!this.stream.closed) this.producer.tidy?.();
  }

  /** While a reader of this thread blocks, it does the work that the event loop would. */
  sleep(ticket: number, timeout: number): void {
    const { owner, readers } = this.stream.bells;
    const ownTicket = owner.arm();
    this.step(true);
    if (!readers.hasRung(ticket)) this.sleepUntilRung(ownTicket, timeout, true);
  }

  /** Blocks on the owner's bell. */
  sleepUntilRung(ticket: number, timeout: number, reading = false): void {
    const { bells, shared } = this.stream;
    if (bells.owner.hasRung(ticket)) return;
    const limit = Math.min(timeout, this.producer.patience(reading));
    if (shared) bells.owner.sleep(ticket, limit);
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, limit);
  }

  share(): void {
    const { stream } = this;
    stream.share(this.options.capacity);
    // Other threads may read the files for as long as they like, so only `close()` closes them now.
    this.dismissFileCleanUp?.();
    if (stream.index.sealed) stream.transformState?.publish();
    else if (!isMainThread) this.untilSealed.push(onThreadExit(() => this.abort(ownerStoppedError())));
    this.updateKeepAlive();
  }

  abort(failure: Error): void {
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
    const { stream, producer } = this;
    if (!stream.shared) return;
    const serves = !isMainThread && (this.hasFiles || (producer.servesDemand && !this.stopped));
    const wanted = serves || producer.waitsForRoom === true;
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
    const ticket = bells.owner.arm();
    this.tidy();
    bells.relay();
    this.step(false);
    // After the end, what is left to do is to give back the ordinary memory and the disk that readers pass.
    const givesBack = policy.freesEarly && (!stream.shared || this.hasFiles);
    if (!this.stopped || (givesBack && !stream.closed)) bells.owner.listen(ticket, this.onRing);
  }

  private stop(): void {
    const { transformState, bells, outcome } = this.stream;
    this.stopped = true;
    this.producer.stop();
    // If another thread aborted the stream, the state is not out yet.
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
