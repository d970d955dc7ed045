import type { Readable } from 'node:stream';
import type { ChunkOptions } from '../../adapters/chunk-reader.js';
import { toReadable } from '../../adapters/node-stream.js';
import { toWebStream } from '../../adapters/web-stream.js';
import {
  abortSignal,
  bytes,
  bytesOrString,
  checkOptions,
  count,
  integerOrInfinity,
  milliseconds,
  misuse,
  oneOf,
  signedInteger,
} from '../../checks.js';
import { inspectAs } from '../../inspect.js';
import { EXCERPT_CHECKS, type Excerpt, type ExcerptOptions, readExcerpt } from '../../text/excerpt.js';
import { attemptOf } from '../../text/input.js';
import { seekLastLines } from '../../text/lines/last-lines.js';
import { linePattern, WAIT_CHECKS, type WaitForOptions } from '../../text/lines/line-search.js';
import { LINE_CHECKS, type LineOptions, lines } from '../../text/lines/lines.js';
import { waitForLine } from '../../text/lines/wait-for.js';
import { READ_TEXT_CHECKS, type ReadTextOptions, readStoredText } from '../../text/read-text.js';
import { readingText, TEXT_CHECKS, type TextOptions } from '../../text/text.js';
import {
  type AsyncOptions,
  type Attempt,
  promised,
  type SyncOptions,
  signalOf,
  timeoutOf,
} from '../../threads/call-queue.js';
import { ReadIterator } from '../../threads/read-iterator.js';
import { MAX_CACHED_READ } from './cached-view.js';
import type { Cursor, ReadUntilOptions } from './cursor.js';
import type { Reader } from './reader.js';
import { Seek, type SeekOrigin } from './seek.js';
import { ReaderInput } from './text-input.js';
import { collecting, peeking, readingExactly, readingUntil } from './whole-reads.js';

const MAX_SEARCH = 64 * 1024 * 1024;
const CHECKS = {
  readUntil: { maxBytes: integerOrInfinity(1), signal: abortSignal },
  readUntilSync: { maxBytes: integerOrInfinity(1), timeout: milliseconds },
  readText: { ...READ_TEXT_CHECKS, signal: abortSignal },
  readTextSync: { ...READ_TEXT_CHECKS, timeout: milliseconds },
  waitFor: { ...WAIT_CHECKS, signal: abortSignal },
  text: { ...TEXT_CHECKS, signal: abortSignal },
  lines: { ...LINE_CHECKS, signal: abortSignal },
  excerpt: { ...EXCERPT_CHECKS, signal: abortSignal },
  seekLastLines: { encoding: TEXT_CHECKS.encoding, signal: abortSignal },
};
const seekOrigin = oneOf('start', 'current', 'now', 'end');
const originOf = (from: unknown = 'start'): SeekOrigin => seekOrigin(from, 'from');

/** Checks the arguments of a cursor's calls, and gives each of a reader's attempts its three forms. */
export class StreamCursor implements Cursor {
  readonly #reader: Reader;
  /** Where it was opened, or for a clone, where its original was. */
  readonly #start: number;
  #textInput: ReaderInput | undefined;

  static {
    inspectAs(StreamCursor, 'Cursor', (cursor) => {
      const { position, available, end, stopped } = cursor.#reader;
      return { position, available, end: end < Infinity ? end : undefined, closed: stopped };
    });
  }

  constructor(reader: Reader, start: number = reader.position) {
    this.#reader = reader;
    this.#start = start;
  }

  get position(): number {
    return this.#reader.position;
  }

  get available(): number {
    return this.#reader.available;
  }

  read(into: Uint8Array, options?: AsyncOptions): Promise<number> {
    return promised(() => {
      checkInto(into);
      // It may be detached while the call waits.
      return this.#reader.calls.start(() => this.#reader.read(checkInto(into)), signalOf(options));
    });
  }

  readSync(into: Uint8Array, options?: SyncOptions): number {
    const timeout = timeoutOf(options);
    const { length } = checkInto(into);
    return this.#reader.readCached(into, length) ? length : this.#readSync(into, timeout);
  }

  tryRead(into: Uint8Array): number | undefined {
    const { length } = checkInto(into);
    return this.#reader.readCached(into, length) ? length : this.#tryRead(into);
  }

  readChunk(options?: AsyncOptions): Promise<Buffer | null> {
    return promised(() =>
      this.#reader.calls.start(() => this.#reader.readChunk(Infinity), signalOf(options)),
    );
  }

  readChunkSync(options?: SyncOptions): Buffer | null {
    return this.#reader.runSync(() => this.#reader.readChunk(Infinity), timeoutOf(options));
  }

  tryReadChunk(): Buffer | null | undefined {
    return this.#reader.runOnce(() => this.#reader.readChunk(Infinity));
  }

  borrowChunk(options?: AsyncOptions): Promise<Buffer | null> {
    return promised(() => this.#reader.calls.start(() => borrow(this.#reader), signalOf(options)));
  }

  borrowChunkSync(options?: SyncOptions): Buffer | null {
    return this.#reader.runSync(() => borrow(this.#reader), timeoutOf(options));
  }

  tryBorrowChunk(): Buffer | null | undefined {
    return this.#reader.runOnce(() => borrow(this.#reader));
  }

  borrowChunks(): AsyncIterableIterator<Buffer> {
    return new ReadIterator(this.#reader.calls, this.#reader, borrow);
  }

  readExactly(length: number, options?: AsyncOptions): Promise<Buffer<ArrayBuffer>> {
    try {
      const reader = this.#reader;
      count(length, 'length');
      const signal = signalOf(options);
      const frame = signal ? undefined : takeFrame(reader, length);
      return frame ? Promise.resolve(frame) : this.#readWhole(readingExactly(reader, length), signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  readExactlySync(length: number, options?: SyncOptions): Buffer<ArrayBuffer> {
    const reader = this.#reader;
    count(length, 'length');
    const timeout = timeoutOf(options);
    return takeFrame(reader, length) ?? this.#readWholeSync(readingExactly(reader, length), timeout);
  }

  readUntil(
    delimiter: string | Uint8Array,
    options?: ReadUntilOptions & AsyncOptions,
  ): Promise<Buffer<ArrayBuffer>> {
    return promised(() => {
      const { maxBytes = MAX_SEARCH, signal } = checkOptions(options, CHECKS.readUntil);
      return this.#readWhole(readingUntil(this.#reader, checkDelimiter(delimiter), maxBytes), signal);
    });
  }

  readUntilSync(
    delimiter: string | Uint8Array,
    options?: ReadUntilOptions & SyncOptions,
  ): Buffer<ArrayBuffer> {
    const { maxBytes = MAX_SEARCH, timeout = Infinity } = checkOptions(options, CHECKS.readUntilSync);
    return this.#readWholeSync(readingUntil(this.#reader, checkDelimiter(delimiter), maxBytes), timeout);
  }

  peek(length: number, options?: AsyncOptions): Promise<Buffer<ArrayBuffer>> {
    return promised(() => this.#readWhole(peeking(this.#reader, count(length, 'length')), signalOf(options)));
  }

  peekSync(length: number, options?: SyncOptions): Buffer<ArrayBuffer> {
    return this.#readWholeSync(peeking(this.#reader, count(length, 'length')), timeoutOf(options));
  }

  seek(offset: number, from?: SeekOrigin | AsyncOptions, options?: AsyncOptions): Promise<number> {
    if (typeof from === 'object') return this.seek(offset, undefined, from);
    return promised(() => this.#seek(signedInteger(offset, 'offset'), originOf(from), signalOf(options)));
  }

  seekSync(offset: number, from?: SeekOrigin | SyncOptions, options?: SyncOptions): number {
    if (typeof from === 'object') return this.seekSync(offset, undefined, from);
    return this.#seekSync(signedInteger(offset, 'offset'), originOf(from), timeoutOf(options));
  }

  skip(length: number, options?: AsyncOptions): Promise<number> {
    return promised(() => this.#seek(count(length, 'length'), 'skip', signalOf(options)));
  }

  skipSync(length: number, options?: SyncOptions): number {
    return this.#seekSync(count(length, 'length'), 'skip', timeoutOf(options));
  }

  clone(): Cursor {
    const clone = new StreamCursor(this.#reader.clone(), this.#start);
    if (this.#textInput) clone.#text().resumePoint = this.#textInput.resumePoint;
    return clone;
  }

  async bytes(options?: AsyncOptions): Promise<Buffer<ArrayBuffer>> {
    return this.#consume(collecting(this.#reader), signalOf(options));
  }

  readText(options?: ReadTextOptions & AsyncOptions): Promise<string | null> {
    return promised(() => {
      const checked = checkOptions(options, CHECKS.readText);
      return this.#readWhole(attemptOf(readStoredText(this.#text(), checked)), checked.signal);
    });
  }

  readTextSync(options?: ReadTextOptions & SyncOptions): string | null {
    const checked = checkOptions(options, CHECKS.readTextSync);
    return this.#readWholeSync(attemptOf(readStoredText(this.#text(), checked)), checked.timeout ?? Infinity);
  }

  tryReadText(options?: ReadTextOptions): string | null | undefined {
    const checked = checkOptions(options, READ_TEXT_CHECKS);
    return this.#reader.runOnce(attemptOf(readStoredText(this.#text(), checked)));
  }

  waitFor(pattern: string | RegExp, options?: WaitForOptions & AsyncOptions): Promise<RegExpExecArray> {
    return promised(() => {
      const checked = checkOptions(options, CHECKS.waitFor);
      const steps = waitForLine(this.#text(), linePattern(pattern, 'pattern'), checked);
      return this.#readWhole(attemptOf(steps), checked.signal);
    });
  }

  async text(options?: TextOptions & AsyncOptions): Promise<string> {
    const checked = checkOptions(options, CHECKS.text);
    return this.#consume(readingText(this.#text(), checked), checked.signal);
  }

  async excerpt(options: ExcerptOptions & AsyncOptions): Promise<Excerpt> {
    const checked = checkOptions(options, CHECKS.excerpt);
    return this.#consume(attemptOf(readExcerpt(this.#text(), checked)), checked.signal);
  }

  lines(options?: LineOptions & AsyncOptions): AsyncIterableIterator<string> {
    const reader = this.#reader;
    const { signal, ...checked } = checkOptions(options, CHECKS.lines);
    const cursor = {
      cancelled: () => signal?.aborted || reader.closed,
      run: <T>(attempt: Attempt<T>) => reader.calls.start(attempt, signal),
      close: () => reader.close(),
    };
    return lines(this.#text(), cursor, checked);
  }

  seekLastLines(lineCount: number, options?: Pick<TextOptions, 'encoding'> & AsyncOptions): Promise<number> {
    return promised(() => {
      const { encoding, signal } = checkOptions(options, CHECKS.seekLastLines);
      const steps = seekLastLines(this.#text(), count(lineCount, 'count'), encoding);
      return this.#reader.calls.start(attemptOf(steps), signal);
    });
  }

  toReadable(options?: ChunkOptions): Readable {
    return toReadable(this.#reader, options);
  }

  toWebStream(options?: ChunkOptions): ReadableStream<Uint8Array<ArrayBuffer>> {
    return toWebStream(this.#reader, options) as ReadableStream<Uint8Array<ArrayBuffer>>;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return new ReadIterator(this.#reader.calls, this.#reader, nextChunk);
  }

  close(): void {
    this.#reader.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  // These two stand apart because a function that has a closure in it allocates even when it does not make it.

  #tryRead(into: Uint8Array): number | undefined {
    return this.#reader.runOnce(() => this.#reader.read(into));
  }

  #readSync(into: Uint8Array, timeout: number): number {
    return this.#reader.runSync(() => this.#reader.read(into), timeout);
  }

  #text(): ReaderInput {
    this.#textInput ??= new ReaderInput(this.#reader, this.#start);
    return this.#textInput;
  }

  #readWhole<T>(attempt: Attempt<T>, signal: AbortSignal | undefined): Promise<T> {
    return this.#reader.calls.start(attempt, signal, signal && (() => this.#reader.stopWantingWhole()));
  }

  #readWholeSync<T>(attempt: Attempt<T>, timeout: number): T {
    return this.#reader.runSync(attempt, timeout, () => this.#reader.stopWantingWhole());
  }

  #seek(offset: number, from: SeekOrigin | 'skip', signal: AbortSignal | undefined): Promise<number> {
    const seek = new Seek(this.#reader, offset, from, signal !== undefined);
    return this.#reader.calls.start(seek.attempt, signal, seek.withdraw);
  }

  #seekSync(offset: number, from: SeekOrigin | 'skip', timeout: number): number {
    // In the owner's thread it can be given up even without a timeout, with ERR_WOULD_BLOCK.
    const seek = new Seek(this.#reader, offset, from, timeout < Infinity || this.#reader.owner.local);
    return this.#reader.runSync(seek.attempt, timeout, seek.withdraw);
  }

  async #consume<T>(attempt: Attempt<T>, signal: AbortSignal | undefined): Promise<T> {
    try {
      return await this.#reader.calls.start(attempt, signal);
    } finally {
      this.close();
    }
  }
}

function nextChunk(reader: Reader): Buffer | null | undefined {
  return reader.caughtUp || reader.expectsMore ? undefined : reader.readChunk(Infinity);
}

function borrow(reader: Reader): Buffer | null | undefined {
  // A call that is queued behind this one would end the view before the caller has seen it.
  return reader.readChunk(Infinity, !reader.calls.overlapping);
}

/** The fast path of `readExactly`. */
function takeFrame(reader: Reader, length: number): Buffer<ArrayBuffer> | undefined {
  if (length === 0 || length > Math.min(MAX_CACHED_READ, reader.known - reader.position)) return undefined;
  const frame = Buffer.allocUnsafe(length);
  return reader.readCached(frame, length) ? frame : undefined;
}

function checkInto(into: Uint8Array): Uint8Array {
  // A count of 0 has to mean the end.
  if (bytes(into, 'into').length === 0) throw new RangeError(misuse('into', 'at least 1 byte long', into));
  return into;
}

function checkDelimiter(delimiter: unknown): Buffer {
  const copy = Buffer.from(bytesOrString(delimiter, 'delimiter'));
  if (copy.length === 0) throw new RangeError(misuse('delimiter', 'at least 1 byte long', delimiter));
  return copy;
}
