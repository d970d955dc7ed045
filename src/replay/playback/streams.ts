import { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { nextTick } from '../../threads/clock.js';
import type { Player } from './player.js';

/**
 * A paused `Readable` joins all the chunks that it holds. With this mark it asks for the next only when it is
 * empty. With 0 it would stop asking after a chunk that `setEncoding` turns into no text.
 */
export const ONE_CHUNK = 1;

export function toIterator(player: Player): AsyncIterableIterator<Buffer> {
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

/** A byte stream, as the body from `fetch` is, so that a reader may bring its own buffer. */
export function toWebStream(player: Player): ReadableStream<Uint8Array> {
  let cancelled = false;
  return new ReadableStream({
    type: 'bytes',
    start(controller) {
      player.onAbort = (reason) => controller.error(reason);
    },
    async pull(controller) {
      const chunk = await player.nextChunk();
      if (cancelled) return;
      if (chunk) return controller.enqueue(chunk);
      controller.close();
      (controller.byobRequest as { respond(count: number): void } | null | undefined)?.respond(0);
    },
    cancel() {
      cancelled = true;
      player.cancel();
    },
  });
}
