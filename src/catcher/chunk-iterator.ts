import type { Reader } from './reader.js';

type Step = IteratorResult<Buffer, undefined>;

/** Iterates over a cursor's chunks. It is no generator, so that `return()` need not wait for a `next()`. */
export class ChunkIterator implements AsyncIterableIterator<Buffer> {
  private done = false;

  constructor(private readonly reader: Reader) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    return this.reader.calls.start(this.attempt);
  }

  return(): Promise<Step> {
    return Promise.resolve(this.finish());
  }

  private readonly attempt = (): Step | undefined => {
    if (this.done) return this.finish();
    try {
      const value = this.reader.readChunk(Infinity);
      if (value === undefined) return undefined;
      return value === null ? this.finish() : { value, done: false };
    } catch (error) {
      this.finish();
      throw error;
    }
  };

  private finish(): Step {
    this.done = true;
    this.reader.close();
    return { value: undefined, done: true };
  }
}
