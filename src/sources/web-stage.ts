import { toFailure } from '../errors.js';
import { Backlog } from './backlog.js';
import { ignore, quietly, type WebReadable, type WebWritable } from './foreign.js';
import type { Stage } from './stage.js';

export interface WebPair {
  readonly readable: WebReadable;
  readonly writable: WebWritable;
}

// A web stream that fails drops its queue. Reading ahead keeps that queue empty, within these bounds.
const READS_AHEAD = 16;
const BYTES_AHEAD = 1024 * 1024;

export class WebStage implements Stage {
  busy = false;

  private readonly backlog = new Backlog('the transform');
  private readonly reader: ReturnType<WebReadable['getReader']>;
  private readonly writer: ReturnType<WebWritable['getWriter']>;
  private reads = 0;

  constructor(
    pair: WebPair,
    private readonly ready: () => void,
  ) {
    this.reader = pair.readable.getReader();
    this.writer = pair.writable.getWriter();
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.backlog.take();
    this.readAhead();
    return chunk;
  }

  write(chunk: Buffer): void {
    this.busy = true;
    this.writer.write(chunk).then(this.onWritten, ignore);
  }

  end(): void {
    this.writer.close().catch(ignore);
  }

  cancel(reason: Error): void {
    this.backlog.discard(reason);
    this.stop(reason);
  }

  private readAhead(): void {
    const { backlog } = this;
    for (; this.reads < READS_AHEAD && backlog.length < BYTES_AHEAD && !backlog.finished; this.reads++) {
      this.reader.read().then(this.onRead, this.onFailure);
    }
  }

  private stop(reason: Error): void {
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

  private readonly onFailure = (error: unknown): void => {
    if (this.backlog.finished) return;
    this.backlog.fail(error);
    this.stop(toFailure(error));
    this.ready();
  };
}
