import { abandonedError, CatcherError, closedError, wouldBlockError } from '../errors.js';
import type { Bell } from '../threads/bell.js';
import { CallQueue } from '../threads/call-queue.js';
import { onAbandoned } from '../threads/lifetime.js';
import type { Outcome } from '../threads/outcome.js';
import { IDLE, type Slot } from '../threads/reader-table.js';

/** What a buffer, its writer and its readers are called in error messages. */
export interface Names<Kind extends string = string> {
  readonly kind: Kind;
  readonly writer: string;
  readonly reader: string;
}

/** The part of a `Channel` that its seats use. */
export interface SeatHost {
  readonly type: Names;
  readonly outcome: Outcome;
  readonly spaceBell: Bell;
  readonly seats: Set<ReaderSeat | WriterSeat>;
  readonly closed: boolean;
  readonly shared: boolean;
  readonly writerMayBeElsewhere: boolean;
  bellOf(index: number): Bell;
  wakeEveryone(): void;
  closedError(): CatcherError;
  endedError(): CatcherError;
}

/** What `util.inspect` says of a buffer or a writer. */
export function stateOf({ closed, outcome }: SeatHost): 'open' | 'ended' | 'failed' | 'closed' {
  if (closed) return 'closed';
  if (!outcome.settled) return 'open';
  return outcome.failure ? 'failed' : 'ended';
}

/** A reader's hold on a channel. An attempt given to `calls` must refer to the reader, to keep it alive. */
export class ReaderSeat {
  readonly calls: CallQueue;
  private readonly dismiss: () => void;
  private closedHere = false;

  constructor(
    private readonly channel: SeatHost,
    readonly slot: Slot,
    user: object,
  ) {
    this.calls = new CallQueue(channel.bellOf(slot.index), (ticket, timeout) => this.sleep(ticket, timeout));
    this.dismiss = onAbandoned(user, () => this.close());
    channel.seats.add(this);
  }

  get state(): 'open' | 'closed' {
    return this.closedHere || this.slot.role === IDLE ? 'closed' : 'open';
  }

  /** Throws once the reader is closed or released, or the buffer is closed. It costs one load. */
  assertOpen(): void {
    if (this.closedHere || !this.slot.intact) throw this.closedError();
  }

  /** What a read gives when it has seen the outcome settled and, after that, found no data. */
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

  /** The pending calls are attempted once more, and find the seat closed. */
  close(): void {
    if (!this.channel.seats.delete(this)) return;
    this.closedHere = true;
    this.dismiss();
    this.calls.finishIrrevocable();
    if (this.slot.free()) this.channel.spaceBell.ring();
    this.calls.retry();
  }

  private sleep(ticket: number, timeout: number): void {
    const { channel } = this;
    if (!channel.writerMayBeElsewhere) {
      throw wouldBlockError(`there is nothing to read, and no other thread has the ${channel.type.writer}`);
    }
    channel.bellOf(this.slot.index).sleep(ticket, timeout);
  }
}

/** The one writer's hold on a channel. An attempt given to `calls` must refer to the writer. */
export class WriterSeat {
  readonly calls: CallQueue;
  private dismiss: (() => void) | undefined;
  private ending: Promise<void> | undefined;
  /** Kept here as well as in the outcome, because a closed ring's memory may serve another. */
  private left = false;
  private closedHere = false;

  constructor(
    private readonly channel: SeatHost,
    private readonly heldUpHere?: () => boolean,
  ) {
    this.calls = new CallQueue(channel.spaceBell, (ticket, timeout) => this.sleep(ticket, timeout));
    channel.seats.add(this);
  }

  get state(): string {
    return stateOf(this.channel);
  }

  /** Gives the seat up if `writer` is collected or its thread exits. */
  closeWith(writer: object): void {
    this.dismiss = onAbandoned(writer, () => this.close());
  }

  /** Throws once the stream has ended or failed, for whatever reason. It costs one load. */
  assertOpen(): void {
    if (this.left || this.channel.outcome.settled) throw this.refusal();
  }

  /** Why the stream takes nothing more. */
  refusal(): Error {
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
    if (this.left) return;
    this.channel.outcome.fail(reason);
    this.leave();
    this.calls.rejectAll(this.refusal());
  }

  /** Like `close`, but an `end()` that waits behind pending calls goes on. */
  dispose(): void {
    if (!this.ending) this.close();
  }

  close(): void {
    if (!this.channel.seats.has(this)) return;
    this.closedHere = this.channel.outcome.fail(abandonedError(this.channel.type.writer));
    this.leave();
    this.calls.rejectAll(this.refusal());
  }

  private endNow(): true {
    const ended = !this.left && this.channel.outcome.end();
    this.leave();
    if (!ended) throw this.refusal();
    return true;
  }

  private leave(): void {
    this.left = true;
    this.channel.seats.delete(this);
    this.dismiss?.();
    this.channel.wakeEveryone();
  }

  private sleep(ticket: number, timeout: number): void {
    const { channel } = this;
    if (!channel.shared || this.heldUpHere?.()) {
      const { kind, reader } = channel.type;
      throw wouldBlockError(`the ${kind} is full, and only a ${reader} in this thread can make room`);
    }
    channel.spaceBell.sleep(ticket, timeout);
  }
}
