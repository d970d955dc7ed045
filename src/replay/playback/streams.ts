import { Readable } from 'node:stream';
import { nodeWebStreams } from '../../builtins.js';
import { nextTick } from '../../threads/clock.js';
import type { Player } from './player.js';

/**
 * A `highWaterMark`. A paused `Readable` joins all the chunks that it holds, so it must ask for the next only when
 * it is empty. With 0 it would stop asking after a chunk that `setEncoding` turns into no text.
 */
export const ONE_CHUNK = 1;

export function toIterator(player: Player): AsyncIterableIterator<Buffer<ArrayBuffer>> {
  return {
    async next() {
      const value = await player.nextChunk();
      return value ? { done: false, value } : { done: true, value: undefined };
    },
    async return() {
      player.cancel();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export function toReadable(player: Player): Readable {
  const fail = (error: Error): void => void stream.destroy(error);
  const stream: Readable = new Readable({
    highWaterMark: ONE_CHUNK,
    read() {
      // What a 'data' listener throws must be uncaught, as with any stream, and not a rejection.
      player.nextChunk().then((chunk) => nextTick(() => stream.destroyed || stream.push(chunk)), fail);
    },
    destroy(error, done) {
      player.cancel();
      done(error);
    },
  });
  player.onAbort = fail;
  return stream;
}

/** What a web stream needs of a `Player`. */
export interface ChunkSupply {
  /** Set by the stream, to fail it even if nobody is reading. */
  onAbort?(reason: Error): void;
  nextChunk(): Promise<Buffer<ArrayBuffer> | null>;
  cancel(reason: unknown): void | Promise<void>;
}

/** A byte stream, as the body from `fetch` is, so that a reader may bring its own buffer. */
export function toWebStream(supply: ChunkSupply): ReadableStream<Uint8Array<ArrayBuffer>> {
  let cancelled = false;
  const stream = new (nodeWebStreams().ReadableStream)({
    type: 'bytes',
    start(controller) {
      supply.onAbort = (reason) => controller.error(reason);
    },
    async pull(controller) {
      const chunk = await supply.nextChunk();
      if (cancelled) return;
      if (chunk) return controller.enqueue(chunk);
      controller.close();
      (controller.byobRequest as { respond(count: number): void } | null | undefined)?.respond(0);
    },
    cancel(reason) {
      cancelled = true;
      return supply.cancel(reason);
    },
  });
  return stream as ReadableStream<Uint8Array<ArrayBuffer>>;
}
