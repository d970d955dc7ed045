import type { Feed } from '../sources/feed.js';

/**
 * One interface for every kind of transform. Its output is pulled like a feed's, and never changes afterwards.
 * It calls the `ready` that it was made with when there may be output, and when it stops being busy.
 */
export interface Stage extends Pick<Feed, 'pull' | 'cancel'> {
  /** It has not yet accepted the last input. */
  readonly busy: boolean;

  /** Takes a chunk that it may keep. Like `end`, it never throws: a failure comes out of `pull`. */
  write(chunk: Buffer): void;

  end(): void;
}

export const CHUNK_NAME = 'A chunk from the transform';
