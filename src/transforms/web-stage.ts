import { toFailure } from '../errors.js';
import { Backlog } from '../sources/backlog.js';
import { quietly, type WebReadable, type WebWritable } from '../sources/foreign.js';
import { setImmediate } from '../threads/clock.js';
import { CHUNK_NAME, type Stage } from './stage.js';

/** A `TransformStream`, `CompressionStream` or the like, by its shape. */
export interface WebPair {
  readonly readable: WebReadable;
  readonly writable: WebWritable;
}

// A web stream that fails drops its queue. Reading ahead keeps that queue empty, within these bounds.
const READS_AHEAD = 64;
const BYTES_AHEAD = 1024 * 1024;
// A decompressor accepts input long before it has inflated it, and finds a truncation only after the end.
const BYTES_AHEAD_AT_END = 16 * 1024 * 1024;

/** Runs a `TransformStream`, or any such pair. */
export class WebStage implements Stage {
  busy = false;

  private readonly backlog = new Backlog(CHUNK_NAME);
  private readonly reader: ReturnType<WebReadable['getReader']>;
  private readonly writer: ReturnType<WebWritable['getWriter']>;
  private reads = 0;
  private closing = false;
  private writeFailure: { error: unknown } | undefined;

  constructor(
    pair: WebPair,
    private readonly ready: () => void,
  ) {
    this.reader = pair.readable.getReader();
    this.writer = pair.writable.getWriter();
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.backlog.take();
    // If its output ended early, nothing else would free the writable side.
    if (chunk === null && !this.closing) this.stop();
    this.readAhead();
    if (chunk === undefined && this.writeFailure) setImmediate(this.failIfDrained, this.writeFailure.error);
    return chunk;
  }

  write(chunk: Buffer): void {
    this.busy = true;
    this.writer.write(chunk as Buffer<ArrayBuffer>).then(this.onWritten, this.onWriteFailure);
  }

  end(): void {
    this.closing = true;
    this.writer.close().catch(this.onWriteFailure);
  }

  cancel(reason: Error): void {
    this.backlog.discard(reason);
    this.stop(reason);
  }

  private readAhead(): void {
    const { backlog } = this;
    const bytesAhead = this.closing ? BYTES_AHEAD_AT_END : BYTES_AHEAD;
    for (; this.reads < READS_AHEAD && backlog.length < bytesAhead && !backlog.finished; this.reads++) {
      this.reader.read().then(this.onRead, this.onFailure);
    }
  }

  private stop(reason?: Error): void {
    quietly(() => this.reader.cancel(reason));
    quietly(() => this.writer.abort(reason));
  }

  private readonly onRead = ({ done, value }: { done: boolean; value?: unknown }): void => {
    this.reads--;
    if (this.backlog.finished) return;
    if (done) this.backlog.end();
    const refusal = this.backlog.add(value);
    if (refusal) this.stop(refusal);
    this.readAhead();
    this.ready();
  };

  private readonly onWritten = (): void => {
    this.busy = false;
    this.ready();
  };

  // A failed write is reported only if the readable side has nothing to say. That may still hold output, and
  // after `terminate()` it ends cleanly.
  private readonly onWriteFailure = (error: unknown): void => {
    this.writeFailure = { error };
    this.ready();
  };

  private readonly failIfDrained = (error: unknown): void => {
    if (this.backlog.length === 0) this.onFailure(error);
  };

  private readonly onFailure = (error: unknown): void => {
    if (this.backlog.finished) return;
    this.backlog.fail(error);
    this.stop(toFailure(error));
    this.ready();
  };
}
