import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import type { Readable } from 'node:stream';
import type { RecordedContents } from '../contents.js';
import { hasBody } from '../head.js';
import { isSpawnFailure } from '../stored-error.js';
import { PlayedChild } from './child.js';
import type { PlayOptions } from './events.js';
import { Player } from './player.js';
import { toIterator, toReadable, toWebStream } from './streams.js';

/**
 * A recording, ready to be played in any form. Each call or loop plays it from the start. Every chunk arrives by
 * itself, and is the consumer's own.
 *
 * @example
 * for await (const chunk of recording.play({ chunks: 1 })) parser.write(chunk);
 */
export interface Playback extends AsyncIterable<Buffer> {
  toReadable(): Readable;
  toWebStream(): ReadableStream<Uint8Array>;
  /** With the recorded status and headers, or else 200 and none. */
  toResponse(): Response;
  /** A stand-in for what `spawn` returns. What is written to its `stdin` is dropped. */
  toChild(): ChildProcessWithoutNullStreams;
}

/** @param onProgress See `Player`. */
export function createPlayback(
  contents: RecordedContents,
  options: PlayOptions,
  onProgress?: (given: number) => void,
): Playback {
  const { head, ending } = contents;
  const stream = (): Player => new Player(contents, options, false, onProgress);
  return {
    [Symbol.asyncIterator]: () => toIterator(stream()),
    toReadable: () => toReadable(stream()),
    toWebStream: () => toWebStream(stream()),
    toResponse: () => new Response(head && !hasBody(head) ? null : toWebStream(stream()), head),
    toChild() {
      const starts = ending.kind !== 'error' || !isSpawnFailure(ending.error);
      const child = new PlayedChild(new Player(contents, options, true, onProgress), starts);
      return child as unknown as ChildProcessWithoutNullStreams;
    },
  };
}
