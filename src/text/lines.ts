import { constants } from 'node:buffer';
import type { ChunkReader } from '../adapters/chunk-reader.js';
import { checkOptions, integerOrInfinity } from '../checks.js';
import { TEXT_CHECKS, type TextOptions } from './decoder.js';
import { LineSplitter } from './line-splitter.js';

export interface LineOptions extends TextOptions {
  /** The longest line allowed, in bytes of the stream and without its line end. Default: 64 MiB. */
  maxLineBytes?: number | undefined;
}

const DEFAULT_MAX_LINE_BYTES = 64 * 1024 * 1024;
const READ_BYTES = 64 * 1024;
const CHECKS = { ...TEXT_CHECKS, maxLineBytes: integerOrInfinity(0) };

export function lines(reader: ChunkReader, options?: LineOptions): AsyncIterableIterator<string> {
  const { maxLineBytes = DEFAULT_MAX_LINE_BYTES, ...text } = checkOptions(options, CHECKS);
  // A line never has more characters than bytes, and the byte past the limit is decoded too.
  const limit = Math.min(maxLineBytes, constants.MAX_STRING_LENGTH - 2);
  return new LineIterator(reader, new LineSplitter(text, limit));
}

// Not a generator: that costs several promises a line, and its `return()` would queue behind a waiting read.
class LineIterator implements AsyncIterableIterator<string> {
  readonly #reader: ChunkReader;
  /** Gone once no more lines will come. */
  #splitter: LineSplitter | undefined;
  #lines: string[] = [];
  #index = 0;
  #failure: { reason: unknown } | undefined;
  #waiting = 0;
  #lastCall: Promise<unknown> | undefined;

  constructor(reader: ChunkReader, splitter: LineSplitter) {
    this.#reader = reader;
    this.#splitter = splitter;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<string>> {
    if (this.#waiting === 0 && this.#index < this.#lines.length && !this.#reader.cancelled) {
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
      if (this.#splitter && this.#reader.cancelled) this.#lines = [];
      while (this.#index >= this.#lines.length && this.#splitter) await this.#refill(this.#splitter);
      if (this.#index < this.#lines.length) return { value: this.#lines[this.#index++], done: false };
      const failure = this.#failure;
      this.#failure = undefined;
      if (failure) throw failure.reason;
      return { value: undefined, done: true };
    } finally {
      this.#waiting--;
    }
  }

  async #refill(splitter: LineSplitter): Promise<void> {
    let chunk: Buffer | null = null;
    let failure: { reason: unknown } | undefined;
    try {
      chunk = await this.#reader.next(READ_BYTES);
    } catch (reason) {
      failure = { reason };
    }
    if (!this.#splitter) return;
    try {
      if (chunk) splitter.write(chunk, this.#reader.position - chunk.length);
      else if (!failure) splitter.end();
      else if (!this.#reader.cancelled) splitter.breakOff();
    } catch (reason) {
      failure = { reason };
    }
    this.#lines = splitter.drain();
    this.#index = 0;
    this.#failure = failure;
    if (failure || !chunk) this.#stop();
  }

  #stop(): void {
    this.#splitter = undefined;
    this.#reader.close();
  }
}
