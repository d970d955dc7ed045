// How `bytecatcher/http` reads a stream of `bytecatcher/redis`, without either importing the other.

/** The key of an opened stream's `RemoteStream`. It is registered, so that both module formats know it. */
export const REMOTE: unique symbol = Symbol.for('bytecatcher.remote');

/** What is stored of a stream at one moment. The members mean what a catcher's do. */
export interface RemoteStat {
  readonly oldest: number;
  readonly length: number;
  readonly ended: boolean;
  readonly failure: Error | undefined;
  /** The failure is that the rest was lost or deleted, so the source itself may have gone on, and succeeded. */
  readonly lost?: boolean;
}

/** Any part of a stream that is stored on another machine, for any number of callers. */
export interface RemoteStream {
  readonly id: string;
  /** What is stored now. */
  stat(signal: AbortSignal): Promise<RemoteStat>;
  /**
   * The bytes from `start` up to `end`, stored and then live, and fetched about 64 KiB at a time. It stops early at a
   * clean end, and throws a failure only if that comes before `end`. A clean end before `start` is
   * `ERR_UNEXPECTED_END`. It holds nothing before the first `next()`, or after `return()` or an abort.
   */
  read(start: number, end: number, signal: AbortSignal): AsyncIterableIterator<Buffer>;
}

export function remoteOf(value: unknown): RemoteStream | undefined {
  return (value as { [REMOTE]?: RemoteStream } | null | undefined)?.[REMOTE];
}
