import { boolean, type Check, integerOrInfinity, oneOf } from '../../checks.js';
import type { Attempt } from '../../threads/call-queue.js';
import type { TextInput } from '../input.js';
import { decodeRange } from '../range.js';
import { TEXT_CHECKS, type TextOptions } from '../text.js';
import { type CarriageReturn, LineSplitter, PIECE_BYTES } from './line-splitter.js';

/** Options of `cursor.lines`. */
export interface LineOptions extends TextOptions {
  /**
   * What a CR without an LF does. `'break'`, the default, ends a line. `'keep'` leaves it in the line.
   * `'redraw'` starts the line again, so that a progress bar gives only its final frame. It also carries out
   * backspaces and the escape sequences that move or erase within the line. Colours stay.
   */
  carriageReturn?: 'break' | 'keep' | 'redraw' | undefined;
  /** Give each line with its line end. Default: `false`. */
  keepEnds?: boolean | undefined;
  /** The longest line allowed, in bytes of the stream and without its line end. Default: 64 MiB. */
  maxLineBytes?: number | undefined;
}

export const LINE_CHECKS: typeof TEXT_CHECKS & {
  carriageReturn: Check<CarriageReturn>;
  keepEnds: Check<boolean>;
  maxLineBytes: Check<number>;
} = {
  ...TEXT_CHECKS,
  carriageReturn: oneOf('break', 'keep', 'redraw'),
  keepEnds: boolean,
  maxLineBytes: integerOrInfinity(0),
};

/** What an iterator needs of a cursor, beside its bytes. */
export interface LineCursor {
  /** The user has closed or aborted, so `run` rejects and what was read ahead is no longer wanted. */
  cancelled(): boolean;
  /** Makes `attempt` a call of the cursor. */
  run<T>(attempt: Attempt<T>): Promise<T>;
  close(): void;
}

interface LineSource {
  readonly splitter: LineSplitter;
  /** Gives the splitter one chunk's text, and says whether more may follow. */
  readonly step: Attempt<boolean>;
}

/** @param options They have passed `LINE_CHECKS`. */
export function lines(
  input: TextInput,
  cursor: LineCursor,
  options: LineOptions,
): AsyncIterableIterator<string> {
  const { encoding, fatal = true, carriageReturn = 'break', keepEnds = false } = options;
  const splitter = new LineSplitter(carriageReturn, keepEnds, options.maxLineBytes);
  const steps = decodeRange(input, { encoding, fatal }, splitter, PIECE_BYTES);
  return new LineIterator(cursor, { splitter, step: () => steps.next().value });
}

// Not a generator: that costs several promises a line, and its `return()` would queue behind a waiting read.
class LineIterator implements AsyncIterableIterator<string> {
  readonly #cursor: LineCursor;
  /** Gone once no more lines will come. */
  #source: LineSource | undefined;
  #lines: string[] = [];
  #index = 0;
  #failure: { reason: unknown } | undefined;
  #waiting = 0;
  #lastCall: Promise<unknown> | undefined;

  constructor(cursor: LineCursor, source: LineSource) {
    this.#cursor = cursor;
    this.#source = source;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<string>> {
    if (this.#waiting === 0 && this.#index < this.#lines.length && !this.#cursor.cancelled()) {
      return Promise.resolve({ value: this.#lines[this.#index++], done: false });
    }
    const call = this.#nextAfter(this.#waiting++ > 0 ? this.#lastCall : undefined);
    this.#lastCall = call;
    return call;
  }

  async return(): Promise<IteratorResult<string>> {
    this.#stop();
    this.#lines = [];
    this.#failure = undefined;
    return { value: undefined, done: true };
  }

  async #nextAfter(earlier: Promise<unknown> | undefined): Promise<IteratorResult<string>> {
    try {
      if (earlier) await earlier.catch(() => {});
      if (this.#source && this.#cursor.cancelled()) this.#lines = [];
      while (this.#index >= this.#lines.length && this.#source) await this.#refill(this.#source);
      if (this.#index < this.#lines.length) return { value: this.#lines[this.#index++], done: false };
      const failure = this.#failure;
      this.#failure = undefined;
      if (failure) throw failure.reason;
      return { value: undefined, done: true };
    } finally {
      this.#waiting--;
    }
  }

  async #refill({ splitter, step }: LineSource): Promise<void> {
    let more = false;
    let failure: { reason: unknown } | undefined;
    try {
      more = await this.#cursor.run(step);
      if (!more) splitter.interrupt();
    } catch (reason) {
      failure = { reason };
      splitter.settleCr();
    }
    if (!this.#source) return;
    this.#lines = failure && this.#cursor.cancelled() ? [] : splitter.drain();
    this.#index = 0;
    this.#failure = failure;
    if (!more) this.#stop();
  }

  #stop(): void {
    this.#source = undefined;
    this.#cursor.close();
  }
}
