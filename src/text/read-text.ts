import { constants } from 'node:buffer';
import { type Check, integerOrInfinity } from '../checks.js';
import { NO_BYTES } from './charsets/charset.js';
import { Decoder } from './decoder.js';
import type { Resumable, TextInput } from './input.js';
import { consume, finishRange, readStart } from './range.js';
import { TEXT_CHECKS, TextCollector, type TextOptions } from './text.js';

/** Options of `cursor.readText`. */
export interface ReadTextOptions extends TextOptions {
  /** The most bytes to decode. A first character that is longer than this is still given. Default: 64 MiB. */
  maxBytes?: number | undefined;
}

export const READ_TEXT_CHECKS: typeof TEXT_CHECKS & { maxBytes: Check<number> } = {
  ...TEXT_CHECKS,
  maxBytes: integerOrInfinity(1),
};

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;
/** More bytes with no text than a byte-order mark has. Only the escape sequences of ISO-2022-JP can be so many. */
const MAX_TEXTLESS_BYTES = 8;

/**
 * The whole characters that are stored now, or `null` at the end. The cursor moves only when there is something to
 * give, so the work can be dropped at any wait.
 * @param options They have passed `READ_TEXT_CHECKS`.
 */
export function* readStoredText(input: TextInput, options: ReadTextOptions): Resumable<string | null> {
  const { encoding, fatal = true } = options;
  const maxBytes = Math.min(options.maxBytes ?? DEFAULT_MAX_BYTES, constants.MAX_STRING_LENGTH);
  // It starts again whenever the cursor has moved, as a lossy one does at a gap.
  for (;;) {
    const start = yield* readStart(input, encoding);
    for (let bytes = NO_BYTES; input.position === start.position; ) {
      const offset = start.position + bytes.length;
      const more = yield* input.peekAhead(offset, Math.max(1, maxBytes - bytes.length));
      if (input.position !== start.position) break;
      if (more) bytes = bytes.length > 0 ? Buffer.concat([bytes, more]) : more;

      // `flush` makes a decoder detect the encoding from what it has, so each try takes a new one.
      const collector = new TextCollector();
      const decoder = new Decoder({ encoding, fatal }, start, collector);
      try {
        decoder.write(bytes);
        if (more) decoder.flush();
        else yield* finishRange(input, decoder, offset);
      } catch (error) {
        // The text before a bad byte comes first. The next call starts at that byte, and throws.
        if (collector.text.length === 0) throw error;
      }
      const text = collector.text.take();
      if (text !== '' || decoder.position - start.position > MAX_TEXTLESS_BYTES) consume(input, decoder);
      if (text !== '') return text;
      if (!more) {
        consume(input, decoder, offset);
        return null;
      }
    }
  }
}
