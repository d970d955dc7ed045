import type { Readable } from 'node:stream';
import { nodeStream } from '../../builtins.js';
import type { WebReadable } from '../foreign.js';
import type { Steps } from '../iterator.js';

/** The stream stays locked, also after its end. */
export function webStreamSteps(stream: WebReadable): Steps {
  const reader = stream.getReader();
  return { next: () => reader.read(), stop: (reason) => reader.cancel(reason) };
}

export function checkWebStream(stream: WebReadable, name: string): void {
  if (stream.locked) {
    throw new TypeError(
      `${name} is locked: a reader, a pipe or another catcher has it. Release that lock, or pass a new stream.`,
    );
  }
  const streams = nodeStream();
  // These three take web streams too, though their types do not say so.
  const probed = stream as unknown as Readable;
  if (
    streams.Readable.isDisturbed(probed) &&
    streams.isReadable(probed) === false &&
    !streams.isErrored(probed)
  ) {
    throw new TypeError(
      `${name} was already read to its end or cancelled. Pass it before anything reads it.`,
    );
  }
}
