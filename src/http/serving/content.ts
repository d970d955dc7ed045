import { nodeCrypto } from '../../builtins.js';
import type { Catcher } from '../../catcher/catcher.js';
import type { Cursor } from '../../catcher/reading/cursor.js';
import { POLICY, type Policy } from '../../catcher/state/policy.js';
import { misuse } from '../../checks.js';
import { CatcherError } from '../../errors.js';
import { type RemoteStat, type RemoteStream, remoteOf } from '../../remote.js';
import { hasMethod } from '../../sources/foreign.js';
import { clearTimeout, setTimeout } from '../../threads/clock.js';
import type { ByteRange } from './range.js';

/** What `send` and `respond` serve: a catcher, or what `RedisStreams.open` gives. */
export type Servable = Catcher<unknown> | (AsyncIterable<Uint8Array> & { readonly id: string });

/** What there is of a stream at one moment. */
export interface ContentStat extends RemoteStat {
  /** The furthest offset that a response may start at while the stream grows. */
  readonly furthestStart: number;
}

/** A catcher or a Redis stream, as one request sees it. Whatever it opens is closed when `signal` aborts. */
export interface Content {
  /** The ETag if the user gives none, without its quotes. */
  id(): string;
  /** Brings `stat` up to date, as far as that is quick, for a request with this range. */
  prepare(range: ByteRange | undefined, signal: AbortSignal): Promise<void>;
  /** It does not wait, so no byte is freed between it and `open`. */
  stat(): ContentStat;
  /** Throws what `open` would, if nothing at all can be read. */
  assertReadable(): void;
  /** The bytes from `start` up to `end`, in chunks of at most 64 KiB. It fails if the stream ends before `start`. */
  open(start: number, end: number, signal: AbortSignal): AsyncIterable<Uint8Array>;
}

const CHUNK_BYTES = 64 * 1024;
/** How long the headers wait for a range's first byte. A source that is only unread has it by then, or has ended. */
const FIRST_BYTE_MS = 200;
/** The most that a source is pulled only to reach a range's first byte. */
const MAX_SKIP_BYTES = 256 * 1024 * 1024;

const ids = new WeakMap<object, string>();

export function contentOf(stream: Servable, endAtFailure: boolean): Content {
  const remote = remoteOf(stream);
  if (remote) return new RemoteContent(remote, endAtFailure);
  // By shape, because the catcher may come from the package's other module format.
  if (hasMethod(stream, 'cursor') && hasMethod(stream, 'readAt')) {
    return new CatcherContent(stream as Catcher<unknown>, endAtFailure);
  }
  throw new TypeError(misuse('catcher', 'a Catcher, or what await RedisStreams.open() gives', stream));
}

class CatcherContent implements Content {
  constructor(
    private readonly catcher: Catcher<unknown>,
    private readonly endAtFailure: boolean,
  ) {}

  id(): string {
    const id = ids.get(this.catcher) ?? nodeCrypto().randomUUID();
    ids.set(this.catcher, id);
    return id;
  }

  async prepare(range: ByteRange | undefined, signal: AbortSignal): Promise<void> {
    if (!range) return;
    const { oldest, length, ended, furthestStart } = this.stat();
    const start = 'first' in range ? range.first : oldest;
    if (ended || start < length || start > furthestStart) return;
    const cursor = this.catcher.cursor({ start, signal });
    const timer = setTimeout(() => cursor.close(), FIRST_BYTE_MS);
    // Whatever went wrong shows in `stat`, or happens again in `open`.
    await cursor.peek(1).catch(() => {});
    clearTimeout(timer);
    cursor.close();
  }

  stat(): ContentStat {
    // `ended` comes first. Another thread may still be filling, and only a length read after the end is the total.
    const { ended, oldest, length } = this.catcher;
    const failure = ended && !this.endAtFailure ? this.catcher.failure : undefined;
    return { oldest, length, ended, failure, furthestStart: this.furthestStart(oldest, length) };
  }

  assertReadable(): void {
    this.catcher.cursor({ start: 'oldest' }).close();
  }

  open(start: number, end: number, signal: AbortSignal): AsyncIterable<Uint8Array> {
    const { catcher, endAtFailure } = this;
    return this.read(catcher.cursor({ start, length: end - start, endAtFailure, signal }), start);
  }

  /** The chunks are copies: a view would keep a stored block of any size alive for as long as the client stalls. */
  private async *read(cursor: Cursor, start: number): AsyncGenerator<Uint8Array, void> {
    try {
      while (cursor.available > 0 || (await cursor.peek(1)).length > 0) {
        yield await cursor.readExactly(Math.min(cursor.available, CHUNK_BYTES));
      }
    } finally {
      cursor.close();
    }
    const { length } = this.catcher;
    if (length < start) {
      throw new CatcherError(
        'ERR_UNEXPECTED_END',
        `The stream ended after ${length} bytes, before ${start}.`,
      );
    }
  }

  /**
   * A cursor that starts ahead pulls the source as fast as it goes, with no client to slow it down. That must not
   * go on for ever, nor fill the catcher until it fails or drops what others have yet to read.
   */
  private furthestStart(oldest: number, length: number): number {
    const policy = (this.catcher as { [POLICY]?: Policy })[POLICY];
    // Such a source runs at its own pace, wherever the cursors are.
    if (!policy || (policy.readAhead === Infinity && !policy.tracksReaders)) return Infinity;
    const lastThatFits = policy.waits || policy.spills ? Infinity : oldest + policy.maxBytes - 1;
    return Math.max(length, Math.min(length + MAX_SKIP_BYTES, lastThatFits));
  }
}

class RemoteContent implements Content {
  private fetched!: RemoteStat;

  constructor(
    private readonly remote: RemoteStream,
    private readonly endAtFailure: boolean,
  ) {}

  id(): string {
    return this.remote.id;
  }

  async prepare(_range: ByteRange | undefined, signal: AbortSignal): Promise<void> {
    this.fetched = await this.remote.stat(signal);
  }

  stat(): ContentStat {
    const { oldest, length, ended, lost } = this.fetched;
    const failure = this.endAtFailure && !lost ? undefined : this.fetched.failure;
    return { oldest, length, ended, failure, furthestStart: Infinity };
  }

  assertReadable(): void {}

  async *open(start: number, end: number, signal: AbortSignal): AsyncGenerator<Uint8Array, void> {
    let position = start;
    try {
      for await (const chunk of this.remote.read(start, end, signal)) {
        position += chunk.length;
        yield chunk;
      }
    } catch (error) {
      if (!this.endAtFailure || signal.aborted) throw error;
      // Only the stream's own failure is a plain end. Losing Redis, or bytes in it, is not.
      const { failure, lost, length } = await this.remote.stat(signal);
      if (!failure || lost || position !== length) throw error;
    }
  }
}
