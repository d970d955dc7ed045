import type { Block } from './block-pool.js';

// How long a view has to stay the same.
/** For ever, so its memory is never used again. */
export const LENT = 0;
/** Until the reader's next call, even if the bytes are freed before that. */
export const BORROWED = 1;
/** Only while the reader's hold keeps the bytes from being freed. */
export const HELD = 2;
export type ViewLifetime = typeof LENT | typeof BORROWED | typeof HELD;

/** Where a reader last was in a rope, so that its next read needs no search. */
export interface Bookmark {
  chunk: number;
  /** Set by a `BORROWED` view. The reader takes itself off the block's `borrowers` when it is done. */
  borrowed?: Block | undefined;
}

/**
 * A run of stream bytes in memory, addressed by stream offset. Only the owner thread changes it. Callers read
 * only ranges that were appended and, but for a rope that `overwrites`, not yet freed.
 */
export interface Rope {
  /**
   * Freed memory is overwritten, whoever has a view of it. So only a `HELD` view is safe, and a copy must be
   * checked against the store's bounds afterwards.
   */
  readonly overwrites: boolean;

  /** Some reader keeps the views that it gets, so that freed memory cannot be used again. */
  readonly isLending: boolean;

  /** @param stable The bytes never change, so the rope may keep them instead of a copy. */
  append(bytes: Uint8Array, stable: boolean): void;

  /** Whether appending these bytes, if they are stable, takes no copy. */
  wouldKeep(bytes: Uint8Array): boolean;

  /** Unshared memory to produce the next bytes in. Appending a prefix of it may save a copy. */
  space(): Buffer;

  /** Like `space`, for the system to write into at any later time. It is the rope's own, and cannot be detached. */
  directSpace(): Uint8Array | undefined;

  /** Lets go of what it can below `offset`. */
  free(offset: number): void;

  copy(position: number, target: Uint8Array, to: number, count: number, bookmark: Bookmark): void;

  /** From 1 to `max` bytes at `position`, in place. */
  view(position: number, max: number, bookmark: Bookmark, lifetime: ViewLifetime): Buffer;

  /** The first `length` bytes of an ended stream, none of them freed, if they lie in one piece. */
  whole(length: number): Buffer | undefined;
}
