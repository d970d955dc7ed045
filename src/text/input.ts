import type { Attempt } from '../threads/call-queue.js';
import type { ResumePoint } from './detect.js';

/**
 * What the text calls need of a cursor. Offsets count from the start of the stream. A method that gives
 * `undefined` has arranged for the call to be attempted again.
 */
export interface TextInput {
  readonly position: number;
  /** The cursor is no longer where its `start` option put it. */
  readonly moved: boolean;
  /** It stands where a `readUntil` left it. */
  readonly delimited: boolean;
  /** Where the cursor's `length` option ends it, or `Infinity`. */
  readonly end: number;
  /** The stream has failed, even if this cursor takes that for an end or stops before it. */
  readonly failed: boolean;
  /** Where the last `readText` or `waitFor` stopped. */
  resumePoint: ResumePoint | undefined;

  /** The first offset that the cursor can move to. */
  oldest(): number;
  /** The first offset that `peekAt` can still reach. Freeing lags, so it may be below `oldest`. */
  floor(): number;
  /** The length of the stream so far, or `end` if that is less. It throws if the cursor is closed. */
  stored(): number;
  /**
   * Asks the source for all the rest, and gives the offset at which this attempt should stop reading, so that a
   * fast source cannot outrun a cancellation. It is `Infinity` once nothing more will come.
   */
  demandAll(): number;

  /**
   * The next bytes, or `null` at the end. On a lossy cursor they may come after a gap. They are good only until
   * the next call of any method here.
   */
  borrowChunk(maxBytes: number): Buffer | null | undefined;
  /** Lets the memory of the last chunk be used again, without waiting for the next call. */
  endBorrow(): void;
  /**
   * A copy of the bytes that are stored from `offset` on, at least one, without moving. At the end it gives `null`,
   * or throws the stream's failure. If a lossy cursor is skipped ahead, it returns at once with no bytes.
   * @param offset The position, or the end of the bytes that the last call gave.
   */
  peekAhead(offset: number, maxBytes: number): Resumable<Buffer | null>;
  /** Whether a window has ample room for more bytes while those from the position to `offset` stay unread. */
  canLeaveUnread(offset: number): boolean;
  /** Moves past bytes that `peekAhead` has given. */
  advanceTo(offset: number): void;
  /** Waits for the next turn of the event loop. */
  nextTurn(): Resumable<void>;
  /**
   * The bytes at any offset, also past `end`, without moving. It is short only at the end of the stream, and
   * `null` if they are no longer held.
   */
  peekAt(offset: number, length: number): Resumable<Buffer | null>;
  /** Moves to a stored offset, unless its bytes are no longer held. */
  moveTo(offset: number): boolean;
}

/** Work that yields whenever it has to wait, so that the next attempt goes on from there. */
export type Resumable<T> = Generator<undefined, T>;

export function attemptOf<T>(steps: Resumable<T>): Attempt<T> {
  return () => steps.next().value;
}
