import type { Readable } from 'node:stream';
import type { ChunkOptions } from '../../adapters/chunk-reader.js';
import type { Excerpt, ExcerptOptions } from '../../text/excerpt.js';
import type { WaitForOptions } from '../../text/lines/line-search.js';
import type { LineOptions } from '../../text/lines/lines.js';
import type { ReadTextOptions } from '../../text/read-text.js';
import type { TextOptions } from '../../text/text.js';
import type { AsyncOptions, SyncOptions } from '../../threads/call-queue.js';
import type { SeekOrigin } from './seek.js';

/** The options of `catcher.cursor()`. */
export interface CursorOptions {
  /** Where to start; it may lie ahead. `'now'` is the current length. Default: 0. */
  start?: number | 'oldest' | 'now' | undefined;
  /** End after this many bytes. */
  length?: number | undefined;
  /** Aborting closes the cursor. */
  signal?: AbortSignal | undefined;
  /** Makes the cursor lossy: when the buffer is full, it is skipped ahead, and told by how many bytes. */
  onLoss?: ((bytes: number) => void) | undefined;
  /** Takes a failure for a plain end, so that `text()` gives what a failed command printed. */
  endAtFailure?: boolean | undefined;
}

/** The options of `cursor.readUntil()`. */
export interface ReadUntilOptions {
  /** The longest result, with its delimiter. Default: 64 MiB. */
  maxBytes?: number | undefined;
}

/**
 * One reader of a catcher, for use in one thread.
 *
 * - `x()` returns a promise, `xSync()` blocks the thread, and `tryX()` gives `undefined` instead of waiting.
 *   Calls that overlap settle in call order. One that is aborted or times out consumes nothing.
 * - After a failure, a cursor gets every stored byte and then the error.
 * - `readChunk`, iteration and `toReadable` lend views, which never change and must not be written to. Nor
 *   must a borrowed one. Every other `Buffer` is the caller's own.
 * - Iteration, `bytes`, `text`, `excerpt`, `lines`, `toReadable` and `toWebStream` close the cursor when they
 *   finish, fail or are given up.
 *
 * @example
 * using cursor = catcher.cursor();
 * const header = await cursor.readExactly(8);
 * await cursor.seek(-256, 'end');
 */
export interface Cursor extends AsyncIterable<Buffer>, Disposable {
  /** The stream offset of the next byte. It stays readable after closing. */
  readonly position: number;
  /** How many bytes can be read without waiting for the source. */
  readonly available: number;

  /**
   * Copies at least 1 byte into `into` and gives the count, or 0 at the end.
   *
   * @example
   * for (let count; (count = await cursor.read(buffer)); ) parser.feed(buffer.subarray(0, count));
   */
  read(into: Uint8Array, options?: AsyncOptions): Promise<number>;
  /** `read`, blocking the thread. */
  readSync(into: Uint8Array, options?: SyncOptions): number;
  /** `read`, but it gives `undefined` instead of waiting. */
  tryRead(into: Uint8Array): number | undefined;

  /** The next bytes, as a view that you may keep but not write to, or `null` at the end. */
  readChunk(options?: AsyncOptions): Promise<Buffer | null>;
  /** `readChunk`, blocking the thread. */
  readChunkSync(options?: SyncOptions): Buffer | null;
  /** `readChunk`, but it gives `undefined` instead of waiting. */
  tryReadChunk(): Buffer | null | undefined;

  /**
   * Like `readChunk`, but the view is good only until this cursor's next call or its close. That lets a catcher
   * which frees bytes use their memory again, and a worker read it in place, so it is the fastest way to read.
   *
   * @example
   * for (let chunk; (chunk = await cursor.borrowChunk()); ) hash.update(chunk);
   */
  borrowChunk(options?: AsyncOptions): Promise<Buffer | null>;
  /** `borrowChunk`, blocking the thread. */
  borrowChunkSync(options?: SyncOptions): Buffer | null;
  /** `borrowChunk`, but it gives `undefined` instead of waiting. */
  tryBorrowChunk(): Buffer | null | undefined;
  /**
   * Like iterating the cursor, but each view is good only until the next is asked for. So never pass it to something
   * that queues chunks, such as `pipeline` or `Readable.from`.
   *
   * @example
   * for await (const chunk of cursor.borrowChunks()) hash.update(chunk);
   */
  borrowChunks(): AsyncIterableIterator<Buffer>;

  /**
   * Exactly `length` bytes, or `ERR_UNEXPECTED_END` with the position unchanged.
   *
   * @example
   * const frame = await cursor.readExactly((await cursor.readExactly(4)).readUInt32BE());
   */
  readExactly(length: number, options?: AsyncOptions): Promise<Buffer<ArrayBuffer>>;
  /** `readExactly`, blocking the thread. */
  readExactlySync(length: number, options?: SyncOptions): Buffer<ArrayBuffer>;

  /** Up to and including `delimiter` (UTF-8 if a string). A failure leaves the position unchanged. */
  readUntil(
    delimiter: string | Uint8Array,
    options?: ReadUntilOptions & AsyncOptions,
  ): Promise<Buffer<ArrayBuffer>>;
  /** `readUntil`, blocking the thread. */
  readUntilSync(
    delimiter: string | Uint8Array,
    options?: ReadUntilOptions & SyncOptions,
  ): Buffer<ArrayBuffer>;

  /** The next `length` bytes, without moving. It is short only at the end. */
  peek(length: number, options?: AsyncOptions): Promise<Buffer<ArrayBuffer>>;
  /** `peek`, blocking the thread. */
  peekSync(length: number, options?: SyncOptions): Buffer<ArrayBuffer>;

  /**
   * Waits until the target is stored, stops at the end, and gives the new position. By default `offset` counts from
   * the start of the stream, wherever the cursor started.
   *
   * @example
   * await cursor.seek(-256, 'end');
   */
  seek(offset: number, from?: SeekOrigin, options?: AsyncOptions): Promise<number>;
  /** Seeks to `offset`, counted from the start of the stream. */
  seek(offset: number, options: AsyncOptions): Promise<number>;
  /** `seek`, blocking the thread. */
  seekSync(offset: number, from?: SeekOrigin, options?: SyncOptions): number;
  /** `seek`, blocking the thread. */
  seekSync(offset: number, options: SyncOptions): number;

  /**
   * The whole characters that are stored now, at least one, or `null` at the end. The cursor stays open just past
   * them. It never waits for the rest of a character if it has something to give.
   *
   * @example
   * for (let text; (text = await cursor.readText()) !== null; ) socket.send(text);
   */
  readText(options?: ReadTextOptions & AsyncOptions): Promise<string | null>;
  /** `readText`, blocking the thread. */
  readTextSync(options?: ReadTextOptions & SyncOptions): string | null;
  /**
   * `readText`, but it gives `undefined` if no whole character is stored yet.
   *
   * @example
   * const sinceLastPoll = cursor.tryReadText({ fatal: false }) ?? '';
   */
  tryReadText(options?: ReadTextOptions): string | null | undefined;

  /**
   * Reads lines until one contains the string or matches the `RegExp`, and gives the match. Escape sequences are
   * left out, and bad bytes become U+FFFD. The cursor stays open just past that line. If the stream ends first, it
   * rejects with the stream's failure or `ERR_UNEXPECTED_END`.
   *
   * @example
   * const [, port] = await cursor.waitFor(/localhost:(\d+)/, { signal: AbortSignal.timeout(10_000) });
   * await cursor.waitFor('Password: ', { partial: true });
   */
  waitFor(pattern: string | RegExp, options?: WaitForOptions & AsyncOptions): Promise<RegExpExecArray>;

  /** Moves to the start of the last `count` LF-ended lines that are stored now, and gives the position. */
  seekLastLines(count: number, options?: Pick<TextOptions, 'encoding'> & AsyncOptions): Promise<number>;

  /** Gives the number of bytes skipped, which is short only at the end. */
  skip(length: number, options?: AsyncOptions): Promise<number>;
  /** `skip`, blocking the thread. */
  skipSync(length: number, options?: SyncOptions): number;

  /**
   * An independent cursor with the same position, end, `onLoss` and `endAtFailure`. It does not get the `signal`:
   * aborting that closes only the original.
   */
  clone(): Cursor;

  /** All the remaining bytes. It closes the cursor. */
  bytes(options?: AsyncOptions): Promise<Buffer<ArrayBuffer>>;
  /**
   * All the remaining bytes, decoded. It closes the cursor.
   *
   * @example
   * const log = await catcher.cursor({ endAtFailure: true }).text({ fatal: false });
   */
  text(options?: TextOptions & AsyncOptions): Promise<string>;
  /** The text of at most `head` first and `tail` last bytes of the rest. It never holds what lies between. */
  excerpt(options: ExcerptOptions & AsyncOptions): Promise<Excerpt>;
  /**
   * Each line without its LF, CRLF or CR, as soon as that arrives.
   *
   * @example
   * for await (const line of catcher.cursor().lines()) console.log(line);
   */
  lines(options?: LineOptions & AsyncOptions): AsyncIterableIterator<string>;
  /**
   * The remaining bytes as a Node stream. Destroying it closes this cursor, and affects no other.
   *
   * @example
   * await pipeline(catcher.cursor().toReadable(), createGzip(), destination);
   */
  toReadable(options?: ChunkOptions): Readable;
  /** The remaining bytes as a web byte stream, so BYOB readers work. Cancelling it closes this cursor. */
  toWebStream(options?: ChunkOptions): ReadableStream<Uint8Array<ArrayBuffer>>;

  /** Each chunk, as `readChunk` gives it. Leaving the loop closes the cursor. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer>;

  /** Rejects the waiting calls, and stops holding bytes back. */
  close(): void;
}
