import type { WriterSeat } from './seats.js';

/** How the writing side of a buffer finishes. Disposing of it before `end()` fails the stream. */
export interface WritingSide extends Disposable {
  /**
   * Ends the stream: at once, or after the pending calls if there are any. Readers get what is stored, and
   * then the end. It rejects if the stream has already failed.
   */
  end(): Promise<void>;

  /** Fails the stream now, and rejects the pending calls. Readers get what is stored, and then `reason`. */
  abort(reason?: unknown): void;
}

/** The endings of every buffer's writer. Being collected before one of them fails the stream. */
export abstract class ChannelWriter implements WritingSide {
  readonly #seat: WriterSeat;

  /** @internal */
  constructor(seat: WriterSeat) {
    this.#seat = seat;
    seat.closeWith(this);
  }

  end(): Promise<void> {
    return this.#seat.end();
  }

  abort(reason?: unknown): void {
    this.#seat.abort(reason);
  }

  [Symbol.dispose](): void {
    this.#seat.dispose();
  }
}
