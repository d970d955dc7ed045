import type { Readable } from 'node:stream';
import { ignore } from '../foreign.js';

const KEPT_BYTES = 64 * 1024;

const drained = new WeakSet<object>();

/** Whether `stream` is a stderr that a child's catcher has promised to keep from filling up. */
export function isDrained(stream: unknown): boolean {
  return drained.has(stream as object);
}

/** Drains a child's stderr beside any other listener, and keeps the last of it. */
export class StderrTail {
  /** More may come. */
  open: boolean;

  private chunks: Buffer[] = [];
  private length = 0;

  constructor(
    private readonly stream: Readable,
    private readonly onClose: () => void,
  ) {
    this.open = stream.readable;
    drained.add(stream);
    stream.on('error', ignore).on('data', this.onData).on('pause', this.onPause).on('close', this.close);
    this.resumeIfAlone();
  }

  text(): string {
    const tail = this.tail();
    let start = 0;
    // The cut may have fallen inside a character.
    if (tail.length === KEPT_BYTES) while (start < 3 && (tail[start] & 0xc0) === 0x80) start++;
    return tail.toString('utf8', start);
  }

  /** Stops waiting for more. */
  readonly close = (): void => {
    this.open = false;
    this.onClose();
  };

  /** The stream goes on flowing, so whoever still writes to it does not block. */
  detach(): void {
    this.stream.off('data', this.onData).off('pause', this.onPause).off('close', this.close);
  }

  private tail(): Buffer {
    return Buffer.concat(this.chunks).subarray(-KEPT_BYTES);
  }

  private readonly onData = (chunk: Buffer | string): void => {
    const bytes =
      typeof chunk === 'string' ? Buffer.from(chunk, this.stream.readableEncoding ?? 'utf8') : chunk;
    this.chunks.push(bytes);
    this.length += bytes.length;
    if (this.length < 2 * KEPT_BYTES) return;
    this.chunks = [this.tail()];
    this.length = KEPT_BYTES;
  };

  // unpipe() and readline pause the stream as they leave. A consumer that stays keeps its backpressure.
  private readonly onPause = (): void => queueMicrotask(() => this.resumeIfAlone());

  private resumeIfAlone(): void {
    if (this.stream.listenerCount('data') <= 1) this.stream.resume();
  }
}
