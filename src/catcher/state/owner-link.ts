import type { Hold } from './holds.js';

/** What readers ask of the owner. In its own thread they call it; from any other they can only ring and wait. */
export interface OwnerLink {
  /** The source is read by this thread. */
  readonly local: boolean;

  /** Brings the length up to date, if that takes nothing from the source. */
  refresh(): void;

  /** Frees the bytes that readers have passed. */
  trim(): void;

  /**
   * Does at once what the event loop would do for the present demand, and says whether this thread could.
   * @param mayLoseFrom It stops before it would drop the bytes from here on.
   */
  fillNow(mayLoseFrom: number): boolean;

  /**
   * Blocks a reader that has seen the length `known`, as `Bell.sleep` does on the readers' bell. It throws
   * `ERR_WOULD_BLOCK` if only this thread could bring it more.
   */
  sleep(snapshot: number, timeout: number, own: Hold, known: number): void;

  abort(failure: Error): void;
}
