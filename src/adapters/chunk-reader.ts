/** All that an adapter needs of a cursor. */
export interface ChunkReader {
  /** The stream offset of the next byte. */
  readonly position: number;

  /** The user has closed or aborted, so `next` rejects and what was read ahead is no longer wanted. */
  readonly cancelled: boolean;

  /**
   * The next bytes, never empty, or `null` at the end; a failure rejects. The result is a lent view, perhaps
   * of shared memory and of any size up to `maxBytes`. It holds whole records, so it exceeds `maxBytes` if one
   * record does.
   */
  next(maxBytes: number): Promise<Buffer | null>;

  /** Closes the cursor, which rejects a pending `next`. Closing twice is harmless. */
  close(): void;
}
