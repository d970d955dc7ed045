/** What every kind of source and transform becomes: the one interface that the filler pulls from. */
export interface Feed {
  /**
   * The next bytes; `null` at the end; or `undefined` if there are none yet, and then the feed
   * calls `FeedHost.ready` once there may be. A failure is thrown, after every byte that came before it.
   * An empty chunk is a step that gave no bytes, and lets the filler look at its clock before it pulls again.
   *
   * The filler has stored all of one result before it pulls again, and does not pull after the end, a failure
   * or `cancel`. It may pull again before `ready`; the feed still keeps only one request in flight. A feed
   * asks its source for nothing until the first pull, and for no more than each pull needs.
   */
  pull(): Uint8Array | null | undefined;

  /** Stops the source. Called at most once, never after `pull` gave the end or threw. It never throws. */
  cancel(reason: Error): void;

  /**
   * For a source whose ending counts even if its last bytes are not wanted, as a child's exit does. From this
   * call on, `pull` gives no more bytes, only the end or the failure.
   */
  readonly skipToEnd?: (() => void) | undefined;

  /** What `pull` gives never changes afterwards, so it can be kept without a copy. Ask after each pull. */
  readonly stable: boolean;
}

/** The result of a step that gave no bytes. */
export const NO_BYTES: Uint8Array = new Uint8Array(0);

export interface FeedHost {
  /**
   * Says that a pull may now give something. The host may pull from inside this call, so a feed calls it last,
   * and never from inside `pull`. Spurious calls are harmless.
   */
  ready(): void;

  /** Unshared memory to produce the next bytes in. A pull that returns a prefix of it saves a copy. */
  space(): Uint8Array;

  /**
   * Like `space`, but no larger than what the host would go on to pull anyway, and perhaps empty. Even a stable
   * feed may join small chunks in it, which spares the host its work for each.
   */
  spaceAhead?(): Uint8Array;

  /** The host can copy bytes into memory that it has already, which costs less than fresh memory for a stable chunk. */
  hasSpareMemory?(): boolean;

  /**
   * The host's own memory for the next bytes, if it has some that cannot be detached and so is safe for the system
   * to write into at any later time. Bytes that are written there in order, and pulled in order, are never copied.
   * Ask only when the host has stored all that it pulled, and give it no other bytes while the system may write.
   */
  directSpace?(): Uint8Array | undefined;

  /** A child would block if this source were not read, so load it in the background, unless `readAhead` was given. */
  loadInBackground?(): void;
}

/** Takes a source over, and gives its feed. */
export type OpenFeed = (host: FeedHost) => Feed;

/** A source that has been checked, and not yet touched. */
export interface PreparedSource {
  readonly open: OpenFeed;
  /** It should be read without waiting for demand. */
  readonly eager: boolean;
}
