import type { Duplex } from 'node:stream';
import { toFailure } from '../errors.js';
import type { Feed } from '../sources/feed.js';
import { isNodeReadable, quietly } from '../sources/foreign.js';
import { NodeStreamFeed } from '../sources/streams/node-stream.js';
import { PipedStreamFeed } from '../sources/streams/piped-stream.js';
import { CHUNK_NAME, type Stage } from './stage.js';

/** Runs a `Duplex` of Node or of another stream library. */
export class DuplexStage implements Stage {
  busy = false;

  private ended = false;
  private readonly output: Feed;
  /** Not every library's `write` takes a callback, so theirs are paced by 'drain'. */
  private readonly callsBack: boolean;

  constructor(
    private readonly duplex: Duplex,
    private readonly ready: () => void,
  ) {
    this.callsBack = isNodeReadable(duplex);
    this.output = new (this.callsBack ? NodeStreamFeed : PipedStreamFeed)(duplex, ready, CHUNK_NAME);
    if (!this.callsBack) duplex.on('drain', this.onWritten);
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.output.pull();
    // If its output ended early, nothing else would destroy it.
    if (chunk === null && !this.ended) quietly(() => this.duplex.destroy());
    return chunk;
  }

  write(chunk: Buffer): void {
    this.busy = true;
    this.guard(() => {
      if (this.callsBack) this.duplex.write(chunk, this.onWritten);
      else if (this.duplex.write(chunk) !== false) this.busy = false;
    });
  }

  end(): void {
    this.ended = true;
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
      if (this.callsBack) this.duplex.destroy(toFailure(error));
      else this.duplex.emit('error', error);
    }
  }

  private readonly onWritten = (error?: Error | null): void => {
    if (error) return;
    this.busy = false;
    this.ready();
  };
}
