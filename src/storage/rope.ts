/** Where a reader last was in a rope, so that its next read needs no search. */
export interface Bookmark {
  chunk: number;
}

/**
 * A run of stream bytes in memory, addressed by stream offset. Only the owner thread changes it. Callers read
 * only ranges that were appended and, but for a rope that `recycles`, not yet freed.
 */
export interface Rope {
  /** Freed memory is used again, so a copy may be torn and must be checked against the store's bounds after. */
  readonly recycles: boolean;

  /** @param stable The bytes never change, so the rope may keep them instead of a copy. */
  append(bytes: Uint8Array, stable: boolean): void;

  /** Whether appending these bytes, if they are stable, takes no copy. */
  wouldKeep(bytes: Uint8Array): boolean;

  /** Unshared memory to produce the next bytes in. Appending a prefix of it may save a copy. */
  space(): Buffer;

  /** Lets go of what it can below `offset`. */
  free(offset: number): void;

  copy(position: number, target: Uint8Array, to: number, count: number, bookmark: Bookmark): void;

  /** From 1 to `max` bytes at `position`, in place. */
  view(position: number, max: number, bookmark: Bookmark): Buffer;

  /** The first `length` bytes of an ended stream, none of them freed, if they lie in one piece. */
  whole(length: number): Buffer | undefined;
}
