/** What makes a stream longer, in the owner's thread: a filler, or a file that something else appends to. */
export interface Supply {
  /** Does what can be done without waiting. With `now`, a sync call is waiting, and the disk may block. */
  step(now: boolean): void;

  /** Called once, when the stream is sealed. */
  stop(): void;

  /**
   * For how many ms the owner's thread may block before the next step. Throws if it would wait for itself.
   * @param reading It is a reader that blocks, and not the writer.
   */
  patience(reading: boolean): number;

  /** Other threads may yet ask it for bytes, so a worker that owns it has to stay. */
  readonly servesDemand: boolean;

  /** A call is waiting for another thread to make room. */
  readonly waitsForRoom: boolean;

  /** Frees the bytes that readers have passed. */
  tidy(): void;

  /** Brings the length up to date, if that takes nothing from the source. */
  refresh(): void;
}
