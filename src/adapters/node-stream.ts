import { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import { lazy, nodeStream } from '../builtins.js';
import { checkOptions } from '../checks.js';
import { toFailure } from '../errors.js';
import type { Attempt } from '../threads/call-queue.js';
import { defer, nextTick } from '../threads/clock.js';
import {
  CHUNK_BYTES,
  CHUNK_CHECKS,
  type ChunkOptions,
  type ChunkReader,
  exactChunks,
} from './chunk-reader.js';

export function toReadable(reader: ChunkReader, options?: ChunkOptions): Readable {
  return new (cursorReadable())(reader, checkOptions(options, CHUNK_CHECKS).chunkSize);
}

type CursorReadableClass = new (reader: ChunkReader, chunkSize: number | undefined) => Readable;

const cursorReadable = lazy<CursorReadableClass>(defineClass);

/** In a function, as its base class is loaded late. */
function defineClass(): CursorReadableClass {
  return class CursorReadable extends nodeStream().Readable {
    readonly #reader: ChunkReader;
    readonly #chunkSize: number | undefined;
    readonly #nextExact: Attempt<Buffer | null> | undefined;
    /** Listeners must not run in the async context of whoever wakes the cursor. */
    readonly #context = new AsyncResource('bytecatcher');
    /** `_read` has been called since the last push. */
    #asked = false;
    /** A call of the cursor is under way that pushes for as long as the stream takes more. */
    #pumping = false;
    #finished = false;
    /** Held back until the queue is empty, because `destroy` discards the queue. */
    #failure: Error | undefined;

    constructor(reader: ChunkReader, chunkSize: number | undefined) {
      super(chunkSize === undefined ? {} : { highWaterMark: 1 });
      this.#reader = reader;
      this.#chunkSize = chunkSize;
      if (chunkSize !== undefined) {
        this.#nextExact = exactChunks(reader, chunkSize, Buffer.allocUnsafe);
        this.read = this.#limitedRead;
      }
      // A closed or evicted cursor makes this read throw, which destroys the stream with that error.
      reader.onStop(() => this._read());
    }

    /**
     * Replaces `read`, which every way of consuming calls. With a `chunkSize` it keeps chunks from being joined.
     * After a failure it gives what is left even if more is asked for, and then raises the failure.
     */
    #limitedRead(size?: number): Buffer | string | null {
      const queued = this.readableLength;
      let wanted = size;
      if (wanted === undefined) {
        // After `setEncoding` the queue counts UTF-16 code units, and a cut could split a character.
        if (queued > (this.#chunkSize ?? Infinity) && !this.readableEncoding) wanted = this.#chunkSize;
      } else if (this.#failure && wanted > queued) {
        wanted = queued;
      }
      const chunk = super.read(wanted);
      if (this.#failure) nextTick(() => this.#failIfDrained());
      return chunk;
    }

    override _read(): void {
      this.#asked = true;
      if (this.#pumping || this.#finished) return;
      this.#pumping = true;
      // A chunk that is pushed from inside `read()` is joined to the one that is being taken.
      if (this.#chunkSize === undefined) this.#start();
      else defer(() => this.#start());
    }

    override _destroy(error: Error | null, done: (error: Error | null) => void): void {
      this.#finish();
      done(error);
    }

    #start(): void {
      this.#reader.calls.startOn(this, CursorReadable.#attempt).catch(this.#fail);
    }

    static #attempt(self: CursorReadable): true | undefined {
      return self.#context.runInAsyncScope(self.#pump, self);
    }

    #pump(): true | undefined {
      while (!this.#finished) {
        const chunk = this.#nextExact ? this.#nextExact() : this.#reader.readChunk(CHUNK_BYTES);
        if (chunk === undefined) return undefined;
        if (chunk === null) this.#finish();
        this.#asked = false;
        // Other calls on the cursor get their turn between two chunks.
        const goOn = this.#push(chunk) && this.#chunkSize === undefined && !this.#reader.calls.overlapping;
        if (!goOn && !this.#asked) break;
        if (this.#reader.caughtUp) return undefined;
      }
      this.#pumping = false;
      return true;
    }

    #push(chunk: Buffer | null): boolean {
      try {
        return this.push(chunk);
      } catch (error) {
        // A listener threw, which is no failure of the cursor. It surfaces as it does on any stream.
        nextTick(() => {
          throw error;
        });
        return true;
      }
    }

    readonly #fail = (reason: unknown): void => {
      if (this.#finished) return;
      const { stopped, closed } = this.#reader;
      // Whoever closed the cursor knows of it, so the error must not crash a program that does not listen.
      if (closed) this.on('error', () => {});
      this.#finish();
      this.#failure = toFailure(reason);
      this.read = this.#limitedRead;
      if (stopped) this.destroy(this.#failure);
      else nextTick(() => this.#offerTheRest());
    };

    #finish(): void {
      this.#finished = true;
      this.#reader.close();
    }

    /** A consumer that waits in `read(n)` for more than is left has to come back for it. */
    #offerTheRest(): void {
      if (this.readableLength > 0 && !this.destroyed) this.emit('readable');
      this.#failIfDrained();
    }

    #failIfDrained(): void {
      if (this.readableLength === 0) this.destroy(this.#failure);
    }
  };
}
