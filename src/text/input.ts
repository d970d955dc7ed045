import type { Attempt } from '../threads/call-queue.js';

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

  /** Lends the next bytes, or gives `null` at the end. On a lossy cursor they may come after a gap. */
  readChunk(maxBytes: number): Buffer | null | undefined;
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
