import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { NodeStreamFeed } from '../../sources/streams/node-stream.js';
import { defer } from '../../threads/clock.js';

/** How much of the end of stderr is kept. */
export const KEPT_BYTES: number = 64 * 1024;

const tails = new WeakMap<Readable, StderrTail>();
const hosts = new WeakMap<Readable, FeedHost>();

/** What drains `stream`, if that is the stderr of a child that has a catcher. */
export function tailOf(stream: Readable): StderrTail | undefined {
  return tails.get(stream);
}

/** Drains a child's stderr beside any other reader, and keeps the last of it. */
export class StderrTail {
  /** More may come. */
  open: boolean;
  /** How many of the last bytes no other reader has had. */
  private missed = 0;
  private chunks: Buffer[] = [];
  private length = 0;
  private closing = false;
  private listener: (bytes: Buffer) => void = ignore;

  constructor(
    private readonly stream: Readable & Partial<Pick<Socket, 'ref' | 'unref'>>,
    onClose: () => void,
  ) {
    this.open = stream.readable;
    tails.set(stream, this);
    stream.on('error', ignore).on('data', this.onData);
    // Readers pause the stream as they leave. One that stays keeps its backpressure.
    stream.on('pause', this.takeOverSoon).on('removeListener', this.takeOverSoon);
    stream.on('close', () => {
      this.open = false;
      onClose();
    });
    this.takeOver();
    // A catcher that was made for the stream before now must not hold the child up either.
    defer(() => hosts.get(stream)?.loadInBackground?.());
  }

  /** Unlike a 'data' listener, this does not count as another reader. */
  onBytes(listener: (bytes: Buffer) => void): void {
    this.listener = listener;
  }

  text(): string {
    const tail = this.last(KEPT_BYTES);
    let start = 0;
    // The cut may have fallen inside a character.
    if (tail.length === KEPT_BYTES) while (start < 3 && (tail[start] & 0xc0) === 0x80) start++;
    return tail.toString('utf8', start);
  }

  /** Whether bytes were drained that a new reader can no longer be given. */
  get hasLostBytes(): boolean {
    return this.missed > this.length;
  }

  /** Gives a new reader the bytes that were drained before it came. */
  handOver(): Buffer | undefined {
    const { missed } = this;
    this.missed = 0;
    this.stream.ref?.();
    return missed > 0 ? this.last(missed) : undefined;
  }

  /** Goes on draining for whoever still writes, without keeping this process alive. */
  unref(): void {
    if (this.open && this.isAlone) this.stream.unref?.();
  }

  /** Closes the stream once it has no other reader. With `force`, also if the others have had all that is in it. */
  close(force: boolean): void {
    this.closing = true;
    if (force && this.stream.readableFlowing) this.stream.destroy();
    else this.takeOver();
  }

  private get isAlone(): boolean {
    return this.stream.listenerCount('data') + this.stream.listenerCount('readable') <= 1;
  }

  private last(count: number): Buffer {
    return Buffer.concat(this.chunks).subarray(-count);
  }

  private readonly onData = (chunk: Buffer | string): void => {
    const bytes =
      typeof chunk === 'string' ? Buffer.from(chunk, this.stream.readableEncoding ?? 'utf8') : chunk;
    this.missed = this.isAlone ? this.missed + bytes.length : 0;
    if (this.length >= 2 * KEPT_BYTES) {
      this.chunks = [this.last(KEPT_BYTES)];
      this.length = KEPT_BYTES;
    }
    this.chunks.push(bytes);
    this.length += bytes.length;
    this.listener(bytes);
  };

  private readonly takeOverSoon = (): void => defer(() => this.takeOver());

  private takeOver(): void {
    if (!this.isAlone) return;
    if (this.closing) this.stream.destroy();
    else this.stream.resume();
  }
}

/**
 * A pipe that is, or may turn out to be, the stderr of a child that has a catcher. Cancelling leaves such a pipe
 * open, or the child's next write would kill it.
 */
export class StderrFeed implements Feed {
  readonly stable = true;

  private readonly feed: NodeStreamFeed;
  private earlier: Buffer | undefined;

  constructor(
    private readonly stream: Readable,
    ready: () => void,
    host?: FeedHost,
  ) {
    this.earlier = tailOf(stream)?.handOver();
    this.feed = new NodeStreamFeed(stream, ready, undefined, host?.spaceAhead?.bind(host));
    if (host) hosts.set(stream, host);
  }

  pull(): Uint8Array | null | undefined {
    const { earlier } = this;
    this.earlier = undefined;
    return earlier ?? this.feed.pull();
  }

  cancel(reason: Error): void {
    hosts.delete(this.stream);
    this.feed.detach();
    // The child's own catcher may be made on the next line.
    defer(() => {
      if (!tailOf(this.stream)) this.feed.cancel(reason);
    });
  }
}
