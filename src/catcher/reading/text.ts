import { abortSignal, checkOptions, count } from '../../checks.js';
import { GONE, LOADING, StoreReader } from '../../storage/store-reader.js';
import { EXCERPT_CHECKS, type Excerpt, readExcerpt } from '../../text/excerpt.js';
import { attemptOf, type Resumable, type TextInput } from '../../text/input.js';
import { seekLastLines } from '../../text/lines/last-lines.js';
import { LINE_CHECKS, lines } from '../../text/lines/lines.js';
import { readingText, TEXT_CHECKS } from '../../text/text.js';
import { type Attempt, promised } from '../../threads/call-queue.js';
import type { Reader } from './reader.js';

const CHECKS = {
  text: { ...TEXT_CHECKS, signal: abortSignal },
  lines: { ...LINE_CHECKS, signal: abortSignal },
  excerpt: { ...EXCERPT_CHECKS, signal: abortSignal },
  seekLastLines: { encoding: TEXT_CHECKS.encoding, signal: abortSignal },
};

/** The text calls of a cursor. */
export class TextCalls {
  private readonly input: TextInput;

  /** @param start Where the cursor was opened, or for a clone, where its original was. */
  constructor(
    private readonly reader: Reader,
    start: number,
  ) {
    this.input = new ReaderInput(reader, start);
  }

  async text(options: unknown): Promise<string> {
    const checked = checkOptions(options, CHECKS.text);
    return this.consume(readingText(this.input, checked), checked.signal);
  }

  async excerpt(options: unknown): Promise<Excerpt> {
    const checked = checkOptions(options, CHECKS.excerpt);
    return this.consume(attemptOf(readExcerpt(this.input, checked)), checked.signal);
  }

  lines(options: unknown): AsyncIterableIterator<string> {
    const { reader } = this;
    const { signal, ...checked } = checkOptions(options, CHECKS.lines);
    const cursor = {
      cancelled: () => signal?.aborted || reader.closed,
      run: <T>(attempt: Attempt<T>) => reader.calls.start(attempt, signal),
      close: () => reader.close(),
    };
    return lines(this.input, cursor, checked);
  }

  seekLastLines(lineCount: unknown, options: unknown): Promise<number> {
    return promised(() => {
      const { encoding, signal } = checkOptions(options, CHECKS.seekLastLines);
      const steps = seekLastLines(this.input, count(lineCount, 'count'), encoding);
      return this.reader.calls.start(attemptOf(steps), signal);
    });
  }

  private async consume<T>(attempt: Attempt<T>, signal: AbortSignal | undefined): Promise<T> {
    try {
      return await this.reader.calls.start(attempt, signal);
    } finally {
      this.reader.close();
    }
  }
}

class ReaderInput implements TextInput {
  constructor(
    private readonly reader: Reader,
    private readonly start: number,
  ) {}

  get position(): number {
    return this.reader.position;
  }

  get moved(): boolean {
    return this.reader.position !== this.start;
  }

  get delimited(): boolean {
    return this.reader.position === this.reader.delimitedAt;
  }

  get end(): number {
    return this.reader.end;
  }

  get failed(): boolean {
    return this.reader.stream.outcome.failure !== undefined;
  }

  oldest(): number {
    return this.reader.stream.oldest();
  }

  floor(): number {
    return this.reader.stream.store.floor;
  }

  stored(): number {
    const { reader } = this;
    reader.beginCall();
    reader.owner.refresh();
    return Math.min(reader.stream.index.length, reader.end);
  }

  demandAll(): number {
    const { reader } = this;
    return reader.reach(reader.end, false) ? Infinity : reader.known;
  }

  readChunk(maxBytes: number): Buffer | null | undefined {
    return this.reader.readChunk(maxBytes);
  }

  // No hold keeps these bytes, but a store reader notices if they are freed, even during the copy.
  *peekAt(offset: number, length: number): Resumable<Buffer | null> {
    const { reader } = this;
    while (!this.waitFor(offset + length)) yield;
    const store = new StoreReader(reader.stream.store, () => reader.calls.retry());
    const end = Math.max(offset, Math.min(offset + length, reader.stream.index.length));
    const bytes = Buffer.allocUnsafe(end - offset);
    for (let at = offset; at < end; ) {
      reader.beginCall();
      const copied = store.copy(at, bytes, at - offset, end - at, end);
      if (copied === GONE) return null;
      if (copied === LOADING) yield;
      else at += copied;
    }
    return bytes;
  }

  moveTo(offset: number): boolean {
    const { reader } = this;
    reader.beginCall();
    // A cursor at its end needs no bytes, so it can go there even if those are gone.
    if (offset < reader.end) return reader.seekTo(offset);
    reader.moveTo(offset);
    return true;
  }

  /** Like the reader's own `waitFor`, but also past its end. */
  private waitFor(target: number): boolean {
    const { reader } = this;
    const { index, demand } = reader.stream;
    reader.beginCall();
    const arrived = (): boolean => index.sealed || index.length >= target;
    if (arrived()) return true;
    if (reader.waitFor(target, false)) demand.want(target, false);
    return arrived();
  }
}
