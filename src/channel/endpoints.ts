import { abandonedError, CatcherError, closedError, wouldBlockError } from '../errors.js';
import type { Bell } from '../threads/bell.js';
import { CallQueue } from '../threads/call-queue.js';
import { onAbandoned } from '../threads/lifetime.js';
import type { Outcome } from '../threads/outcome.js';
import { IDLE, type Slot } from '../threads/reader-table.js';

/** What a buffer, its writer and its readers are called in error messages. */
export interface MessageNames<Kind extends string = string> {
  readonly kind: Kind;
  readonly writer: string;
  readonly reader: string;
}

/** The part of a `Channel` that its endpoints use. */
export interface EndpointHost {
  readonly type: MessageNames;
  readonly outcome: Outcome;
  readonly spaceBell: Bell;
  readonly endpoints: Set<ReaderEndpoint | WriterEndpoint>;
  readonly closed: boolean;
  readonly shared: boolean;
  readonly writerMayBeElsewhere: boolean;
  bellOf(index: number): Bell;
  wakeEveryone(): void;
  closedError(): CatcherError;
  endedError(): CatcherError;
}

/** What `util.inspect` says of a buffer or a writer. */
export function stateOf({ closed, outcome }: EndpointHost): 'open' | 'ended' | 'failed' | 'closed' {
  if (closed) return 'closed';
  if (!outcome.settled) return 'open';
  return outcome.failure ? 'failed' : 'ended';
}

/**
 * What every reader of a channel has: its slot, its pending calls and its closing. An attempt given to `calls`
 * must refer to the reader, or that could be garbage-collected, and so closed, while the call waits.
 */
export class ReaderEndpoint {
  readonly calls: CallQueue;
  private readonly cancelCleanup: () => void;
  private closedHere = false;

  constructor(
    private readonly channel: EndpointHost,
    readonly slot: Slot,
    user: object,
  ) {
    this.calls = new CallQueue(channel.bellOf(slot.index), (snapshot, timeout) =>
      this.sleep(snapshot, timeout),
    );
    this.cancelCleanup = onAbandoned(user, () => this.close());
    channel.endpoints.add(this);
  }

  get state(): 'open' | 'closed' {
    return this.closedHere || this.slot.role === IDLE ? 'closed' : 'open';
  }

  /** Throws once the reader is closed or released, or the buffer is closed. It costs one load. */
  assertOpen(): void {
    if (this.closedHere || !this.slot.intact) throw this.closedError();
  }

  /**
   * The result of a read at the end: `null`, or the failure, thrown. First see the outcome settled, and then
   * look for data once more.
   */
  finish(): null {
    const { failure } = this.channel.outcome;
    if (failure) throw failure;
    return null;
  }

  closedError(): CatcherError {
    const { reader } = this.channel.type;
    if (this.channel.closed) return this.channel.closedError();
    if (this.closedHere) return closedError(reader);
    const message = `The ${reader} is closed, because its handle was released. Use one handle per thread.`;
    return new CatcherError('ERR_CLOSED', message);
  }

  /** The pending calls are attempted once more, and find the endpoint closed. */
  close(): void {
    if (!this.channel.endpoints.delete(this)) return;
    this.closedHere = true;
    this.cancelCleanup();
    this.calls.finishIrrevocable();
    if (this.slot.free()) this.channel.spaceBell.ring();
    this.calls.retry();
  }

  private sleep(snapshot: number, timeout: number): void {
    const { channel } = this;
    if (!channel.writerMayBeElsewhere) {
      throw wouldBlockError(`there is nothing to read, and no other thread has the ${channel.type.writer}`);
    }
    channel.bellOf(this.slot.index).sleep(snapshot, timeout);
  }
}

/**
 * What the writer of every channel has: its pending calls, and its ways to finish. An attempt given to `calls`
 * must refer to the writer, or that could be garbage-collected while the call waits.
 */
export class WriterEndpoint {
  readonly calls: CallQueue;
  private cancelCleanup: (() => void) | undefined;
  private ending: Promise<void> | undefined;
  /** The outcome says so too, but a closed ring's memory may since have been cleared for a new ring. */
  private finished = false;
  private closedHere = false;

  constructor(
    private readonly channel: EndpointHost,
    private readonly blockedByThisThread?: () => boolean,
  ) {
    this.calls = new CallQueue(channel.spaceBell, (snapshot, timeout) => this.sleep(snapshot, timeout));
    channel.endpoints.add(this);
  }

  get state(): string {
    return stateOf(this.channel);
  }

  /** Closes this if `writer` is garbage-collected or its thread exits. */
  closeWith(writer: object): void {
    this.cancelCleanup = onAbandoned(writer, () => this.close());
  }

  /** Throws once the stream has ended or failed, for whatever reason. It costs one load. */
  assertOpen(): void {
    if (this.finished || this.channel.outcome.settled) throw this.whyNotOpen();
  }

  /** The error for a write after the stream has ended, failed or been closed. */
  whyNotOpen(): Error {
    const { channel } = this;
    if (channel.closed) return channel.closedError();
    if (this.closedHere) return closedError(channel.type.writer);
    return channel.outcome.failure ?? channel.endedError();
  }

  /** Ends the stream after the pending calls, or at once if there are none. Rejects if it has failed. */
  end(): Promise<void> {
    this.ending ??= this.calls.run(() => this.endNow()).then(() => {});
    return this.ending;
  }

  abort(reason: unknown): void {
    if (this.finished) return;
    this.channel.outcome.fail(reason);
    this.finish();
    this.calls.rejectAll(this.whyNotOpen());
  }

  /** Like `close`, but an `end()` that waits behind pending calls goes on. */
  dispose(): void {
    if (!this.ending) this.close();
  }

  close(): void {
    if (!this.channel.endpoints.has(this)) return;
    this.closedHere = this.channel.outcome.fail(abandonedError(this.channel.type.writer));
    this.finish();
    this.calls.rejectAll(this.whyNotOpen());
  }

  private endNow(): true {
    const ended = !this.finished && this.channel.outcome.end();
    this.finish();
    if (!ended) throw this.whyNotOpen();
    return true;
  }

  private finish(): void {
    this.finished = true;
    this.channel.endpoints.delete(this);
    this.cancelCleanup?.();
    this.channel.wakeEveryone();
  }

  private sleep(snapshot: number, timeout: number): void {
    const { channel } = this;
    if (!channel.shared || this.blockedByThisThread?.()) {
      const { kind, reader } = channel.type;
      throw wouldBlockError(`the ${kind} is full, and only a ${reader} in this thread can make room`);
    }
    channel.spaceBell.sleep(snapshot, timeout);
  }
}
