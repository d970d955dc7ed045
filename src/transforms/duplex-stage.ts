import type { Duplex } from 'node:stream';
import { toFailure } from '../errors.js';
import { NodeStreamFeed } from '../sources/node-stream.js';
import type { Stage } from './stage.js';

export class DuplexStage implements Stage {
  busy = false;

  private readonly output: NodeStreamFeed;

  constructor(
    private readonly duplex: Duplex,
    private readonly ready: () => void,
  ) {
    this.output = new NodeStreamFeed(duplex, ready, 'the transform');
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.output.pull();
    // If its output ended early, nothing else would free it.
    if (chunk === null && !this.duplex.writableEnded) this.duplex.destroy();
    return chunk;
  }

  write(chunk: Buffer): void {
    this.busy = true;
    this.guard(() => this.duplex.write(chunk, this.onWritten));
  }

  end(): void {
    this.guard(() => this.duplex.end());
  }

  cancel(reason: Error): void {
    this.output.cancel(reason);
  }

  /** Node lets an exception in `_transform` escape from `write()`. */
  private guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.duplex.destroy(toFailure(error));
    }
  }

  private readonly onWritten = (error?: Error | null): void => {
    if (error) return;
    this.busy = false;
    this.ready();
  };
}
