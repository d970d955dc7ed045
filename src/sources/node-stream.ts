import { finished, type Readable } from 'node:stream';
import { Backlog } from './backlog.js';
import type { Feed } from './feed.js';
import { checkUnowned, ignore, own, quietly } from './foreign.js';

const JOIN_BELOW = 1024;

/**
 * A Node stream that flows only while a pull is waiting. Flowing hands chunks over one by one, where a paused
 * `read()` would join them in a copy, and it keeps a socket reading from one chunk to the next.
 */
export class NodeStreamFeed implements Feed {
  readonly stable = true;

  private readonly backlog: Backlog;
  private readonly stopWatching: () => void;
  private reading = false;
  private delivering = false;
  private waiting = false;
  private outcome: { error: unknown } | undefined;

  constructor(
    private readonly stream: Readable,
    private readonly ready: () => void,
    producer = 'the source',
    private readonly spaceAhead?: () => Uint8Array,
  ) {
    own(stream);
    this.backlog = new Backlog(producer);
    // Node resumes a child's stdout when the child exits. This listener keeps the chunk and pauses it again.
    stream.pause().on('data', this.onData);
    // Somebody else's 'readable' listener stops the flow. One of our own would start reading at once.
    if (stream.listenerCount('readable') > 0) stream.on('readable', this.onReadable);
    stream.on('error', ignore);
    this.stopWatching = finished(stream, { writable: false }, (error) => {
      // Flowing on after a failure would empty the buffer with no 'data' event.
      if (error) setFlowing(stream, false);
      this.outcome = { error };
      this.ready();
    });
  }

  pull(): Uint8Array | null | undefined {
    const { backlog, stream } = this;
    while (backlog.length === 0 && !backlog.finished) {
      // A 'data' event may come from inside push(), and a stream does not expect to be read again from there.
      if ((!this.delivering || this.outcome) && this.readOne()) continue;
      if (!this.outcome) {
        this.waiting = true;
        stream.resume();
        return undefined;
      }
      if (this.outcome.error) backlog.fail(this.outcome.error);
      else backlog.end();
      this.detach();
    }
    this.waiting = false;
    return backlog.take();
  }

  cancel(reason: Error): void {
    this.backlog.discard(reason);
    this.destroy();
  }

  /** Says whether the stream had a chunk. */
  private readOne(): boolean {
    const { stream } = this;
    const flowing = stream.readableFlowing;
    this.reading = true;
    try {
      if (!flowing) setFlowing(stream, true);
      // A read() that finds the buffer empty costs a nextTick. After this, the stream stays a chunk ahead.
      if (stream.readableLength === 0) stream.read(0);
      // The result counts, not the 'data' event: a destroyed stream gives up its buffer without one.
      const chunk: unknown = stream.read();
      if (chunk === null) return false;
      if (this.spaceAhead && isSmall(chunk) && stream.readableLength > 0) this.join(chunk, this.spaceAhead());
      else this.add(chunk);
    } catch (error) {
      this.backlog.fail(error);
      this.destroy();
    } finally {
      if (!flowing) setFlowing(stream, false);
      this.reading = false;
    }
    return true;
  }

  /** Copies `first`, and the small chunks that the stream has right after it, into `space`. */
  private join(first: Uint8Array, space: Uint8Array): void {
    const { stream } = this;
    const size = space.length;
    let chunk: unknown = first;
    let filled = 0;
    try {
      while (isSmall(chunk) && filled + chunk.length <= size) {
        space.set(chunk, filled);
        filled += chunk.length;
        chunk = filled < size ? stream.read() : null;
      }
    } finally {
      this.add(space.subarray(0, filled));
    }
    if (chunk !== null) this.add(chunk);
  }

  private add(chunk: unknown): void {
    const encoding = typeof chunk === 'string' && this.stream.readableEncoding;
    const decoded = encoding && encoding !== 'utf8';
    if (this.backlog.add(decoded ? Buffer.from(chunk as string, encoding) : chunk)) this.destroy();
  }

  private readonly onData = (chunk: unknown): void => {
    if (this.reading) return;
    this.add(chunk);
    this.delivering = true;
    this.onReadable();
    this.delivering = false;
    if (!this.waiting) this.stream.pause();
  };

  private readonly onReadable = (): void => {
    if (!this.waiting || this.reading) return;
    this.waiting = false;
    this.ready();
  };

  private destroy(): void {
    this.detach();
    // With no error: an HTTP response would pass it on to its request, where nobody may be listening.
    quietly(() => this.stream.destroy());
  }

  /** Leaves only the listener that keeps a late 'error' from being unhandled. */
  detach(): void {
    this.stopWatching();
    this.stream.off('data', this.onData).off('readable', this.onReadable);
  }
}

function isSmall(chunk: unknown): chunk is Uint8Array {
  return chunk instanceof Uint8Array && chunk.length < JOIN_BELOW;
}

/** Unlike `resume()` and `pause()`, this emits nothing and schedules no further read. */
function setFlowing(stream: { readableFlowing: boolean | null }, flowing: boolean): void {
  stream.readableFlowing = flowing;
}

/** A stream that has failed is let through: readers get what it still holds, and then its error. */
export function checkNodeStream(stream: Readable, name: string): void {
  checkUnowned(stream, name);
  if (stream.errored) return;
  if (stream.readableEnded) {
    throw new TypeError(
      `${name} has already ended, so its data is gone. Pass it before anything reads it; ` +
        "for a child's output, straight after spawn().",
    );
  }
  if (stream.destroyed) throw new TypeError(`${name} is destroyed. Pass a stream that can still be read.`);
}
