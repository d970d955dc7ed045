import { constants } from 'node:buffer';
import { boolean, type Check } from '../checks.js';
import type { Attempt } from '../threads/call-queue.js';
import { encodingName } from './charsets/encodings.js';
import type { DecodedPiece, TextSink } from './decoder.js';
import type { TextInput } from './input.js';
import { decodeRange } from './range.js';
import { StringBuilder, textTooLongError } from './string-builder.js';

/** Options of `cursor.text`, and of the other calls that decode. */
export interface TextOptions {
  /**
   * A `TextDecoder` label, `Buffer`'s name for a text encoding, or a Windows console's `'cp437'` or `'cp850'`.
   * Default: UTF-8, or what a byte-order mark at offset 0 says.
   */
  encoding?: string | undefined;
  /** `false` turns bytes that do not decode into U+FFFD instead of `ERR_INVALID_TEXT`. Default: `true`. */
  fatal?: boolean | undefined;
}

export const TEXT_CHECKS: { encoding: Check<string>; fatal: Check<boolean> } = {
  encoding: encodingName,
  fatal: boolean,
};

const PIECE_BYTES = 4 * 1024 * 1024;
/** So many bytes are too many for a string in any encoding. */
const MAX_BYTES = 4 * constants.MAX_STRING_LENGTH;

/** The rest of a cursor's range as one string. The options have passed `TEXT_CHECKS`. */
export function readingText(input: TextInput, { encoding, fatal = true }: TextOptions): Attempt<string> {
  const collector = new TextCollector();
  const steps = decodeRange(input, { encoding, fatal }, collector, Infinity);
  return () => {
    const unread = input.stored() - input.position;
    if (unread > MAX_BYTES && input.position >= input.oldest()) throw textTooLongError();
    for (let pauseAt: number | undefined; ; ) {
      const more = steps.next().value;
      if (more === false) return collector.text.take();
      // Ask for more only after the first step. It looks at the bytes behind the cursor, which new bytes may push
      // out of a window.
      pauseAt ??= input.demandAll();
      if (more === undefined || input.position >= pauseAt) return undefined;
    }
  };
}

/** Collects all the text. The parts before and after a gap are joined. */
export class TextCollector implements TextSink {
  readonly text: StringBuilder = new StringBuilder();

  room(): number {
    return PIECE_BYTES;
  }

  take({ text }: DecodedPiece): void {
    this.text.append(text);
  }

  interrupt(): void {}
}
