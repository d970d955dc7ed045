import { NO_BYTES } from './charsets/charset.js';
import { Decoder, type TextSink } from './decoder.js';

/**
 * Decodes a log whose bytes the caller pushes. Bad bytes become U+FFFD, and the encoding is never guessed.
 * @param encoding As `encodingName` gives it.
 * @param position The stream offset of the first byte. Past 0, the rest of an earlier character is skipped.
 */
export function logDecoder(sink: TextSink, encoding = 'utf-8', position = 0): Decoder {
  const start = { position, before: NO_BYTES, first: NO_BYTES, moved: false, parity: 0 };
  return new Decoder({ encoding, fatal: false }, start, sink);
}
