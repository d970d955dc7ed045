// biome-ignore-all lint/suspicious/noControlCharactersInRegex: Escape sequences are made of them.

// The three kinds of ECMA-48. Each may lack its end, so that a sequence that is cut off is not taken for text.
/** Colours, cursor moves and erasing. */
const CONTROL_SEQUENCE = /\x1b\[[0-?]*[ -/]*[@-~]?/;
/** Window titles and links. One ends with a BEL, or with the short sequence `ESC \`. */
const CONTROL_STRING = /\x1b[\]PX^_][^\x07\x1b]*\x07?/;
const SHORT_SEQUENCE = /\x1b[ -/]*[0-~]?/;

/** The source of a pattern for one escape sequence. */
export const ESCAPE_SEQUENCE: string = [CONTROL_SEQUENCE, CONTROL_STRING, SHORT_SEQUENCE]
  .map(({ source }) => source)
  .join('|');

const EVERY_SEQUENCE = new RegExp(ESCAPE_SEQUENCE, 'g');
const UNFINISHED = /^\x1b(?:\[[0-?]*[ -/]*|[\]PX^_][^\x07]*|[ -/]*)$/;

/** A move to the first column: as `readline.cursorTo(0)` writes it, or as a move far to the left. */
const RETURN = /\x1b\[(?:[01]?G|\d{3,}D)/g;

/** Like `withoutEscapes`, but a sequence that does what a CR does becomes one. */
export function withReturns(text: string): string {
  if (!text.includes('\x1b')) return text;
  return text.search(RETURN) < 0 ? withoutEscapes(text) : text.split(RETURN).map(withoutEscapes).join('\r');
}

export function withoutEscapes(text: string): string {
  return text.includes('\x1b') ? text.replace(EVERY_SEQUENCE, '') : text;
}

/**
 * What to put before the text that follows `text`, so that the rest of a sequence is recognised. It is at most
 * five characters, so that a long sequence that arrives in pieces is not searched again for each.
 */
export function unfinishedEscape(text: string): string {
  const at = text.lastIndexOf('\x1b');
  if (at < 0 || !UNFINISHED.test(text.slice(at))) return '';
  return text.length - at > 5 ? text.slice(at, at + 2) + text.slice(-3) : text.slice(at);
}
