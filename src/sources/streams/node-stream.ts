import type { Readable } from 'node:stream';
import { nodeStream } from '../../builtins.js';
import { detachedError, isBytes } from '../../checks.js';
import { Backlog } from '../backlog.js';
import type { Feed } from '../feed.js';
import { checkUnowned, ignore, own, quietly } from '../foreign.js';
import { cancelBody, checkServerRequest, isServerRequest, keepBody } from './server-request.js';
import { hasEnded, pastResult, StreamEnd, type StreamFields, type StreamResult } from './stream-end.js';

const JOIN_BELOW = 1024;

/**
 * A Node stream that flows only while a pull is waiting. Flowing hands chunks over one by one, where a paused
 * `read()` would join them in a copy, and it keeps a socket reading from one chunk to the next.
 */
export class NodeStreamFeed implements Feed {
  readonly stable = true;

  private readonly backlog: Backlog;
  private readonly end: StreamEnd;
  /** Inside our own `read()`, whose chunk also comes as a 'data' event. */
  private reading = false;
  /** Inside a 'data' event. */
  private delivering = false;
  /** The last pull found nothing, so `ready` is due. */
  private waiting = false;
  private result: StreamResult | undefined;
  private onReadable: (() => void) | undefined;

  constructor(
    private readonly stream: Readable,
    private ready: () => void,
    chunkName?: string,
    private spaceAhead?: () => Uint8Array,
  ) {
    own(stream);
    this.backlog = new Backlog(chunkName);
    // Node resumes a child's stdout when the child exits. This listener keeps the chunk and pauses it again.
    stream.pause().on('data', this.onData);
    // Somebody else's 'readable' listener stops the flow. One of our own would start reading at once.
    if (stream.listenerCount('readable') > 0) {
      this.onReadable = () => this.wake();
      stream.on('readable', this.onReadable);
    }
    this.end = new StreamEnd(stream, (result) => {
      // Flowing on after a failure would empty the buffer with no 'data' event.
      if (result !== 'end') setFlowing(stream, false);
      this.result ??= result;
      this.ready();
    });
    this.result = pastResult(stream);
    if (isServerRequest(stream)) keepBody(stream);
  }

  pull(): Uint8Array | null | undefined {
    const { backlog, stream } = this;
    while (backlog.empty) {
      // A 'data' event may come from inside push(), and a stream does not expect to be read again from there.
      if ((!this.delivering || this.result) && this.readOne()) continue;
      if (!this.result) {
        this.waiting = true;
        stream.resume();
        return undefined;
      }
      if (this.result === 'end') {
        backlog.end();
        this.detach();
      } else {
        backlog.fail(this.result.error);
        this.destroy();
      }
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
      // Take the chunk from `read()`, as a destroyed stream gives up its buffer with no 'data' event.
      const chunk: unknown = stream.read() ?? (stream.readableLength > 0 ? this.readAgain() : null);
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

  /** If a buffered chunk's memory was transferred, `read()` gives `null` for ever. That must fail, and not hang. */
  private readAgain(): unknown {
    const chunk = this.stream.read();
    if (chunk === null && this.stream.read === nodeStream().Readable.prototype.read)
      throw detachedError('A chunk in the stream');
    return chunk;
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
    if (this.backlog.add(undecoded(chunk, this.stream))) this.destroy();
  }

  private readonly onData = (chunk: unknown): void => {
    if (this.reading) return;
    this.add(chunk);
    this.delivering = true;
    this.wake();
    this.delivering = false;
    if (!this.waiting && !this.stream.destroyed) this.stream.pause();
  };

  private wake(): void {
    if (!this.waiting || this.reading) return;
    this.waiting = false;
    this.ready();
  }

  private destroy(): void {
    const { stream } = this;
    this.detach();
    // Destroy it with no error: an HTTP response would pass it on to its request, where nobody may be listening.
    quietly(() => (isServerRequest(stream) ? cancelBody(stream) : stream.destroy()));
  }

  /** Leaves only the listener that keeps a late 'error' from being unhandled. */
  detach(): void {
    const { stream, onReadable } = this;
    this.end.stop();
    // Removing listeners is slow, and a destroyed stream calls none. So cut their way to the catcher instead.
    this.ready = ignore;
    this.spaceAhead = undefined;
    if (stream.destroyed) return;
    stream.off('data', this.onData);
    if (onReadable) stream.off('readable', onReadable);
  }
}

/** Turns the text of a stream that was given an encoding back into its bytes. */
export function undecoded(chunk: unknown, stream: StreamFields): unknown {
  if (typeof chunk !== 'string') return chunk;
  const encoding = 'emittedEnd' in stream ? stream.encoding : stream._readableState?.encoding;
  return encoding && !/^utf-?8$/i.test(encoding) ? Buffer.from(chunk, encoding) : chunk;
}

function isSmall(chunk: unknown): chunk is Uint8Array {
  return isBytes(chunk) && chunk.length > 0 && chunk.length < JOIN_BELOW;
}

/** Unlike `resume()` and `pause()`, this emits nothing and schedules no further read. */
function setFlowing(stream: { readableFlowing: boolean | null }, flowing: boolean): void {
  stream.readableFlowing = flowing;
}

/** A stream that has failed is let through: readers get what it still holds, and then its error. */
export function checkNodeStream(stream: StreamFields, name: string): void {
  checkUnowned(stream, name);
  if (stream.errored) return;
  if (isServerRequest(stream)) checkServerRequest(stream);
  if (hasEnded(stream)) {
    throw new TypeError(
      `${name} has already ended, so its data is gone. Pass it before anything reads it; ` +
        "for a child's output, straight after spawn().",
    );
  }
  if (stream.destroyed) throw new TypeError(`${name} is destroyed. Pass a stream that can still be read.`);
}
