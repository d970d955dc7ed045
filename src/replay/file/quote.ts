// Any bytes as one line of text between single quotes, and back.

import { isUtf8 } from 'node:buffer';

const QUOTE = 0x27;
const BACKSLASH = 0x5c;
const LETTER_X = 0x78;
const HEX_DIGITS = Buffer.from('0123456789abcdef');

/** The bytes that have a short escape, and the letter after the backslash for each. */
const ESCAPED = Buffer.from("\n\r\t\\'");
const LETTERS = Buffer.from("nrt\\'");
const LETTER_OF = new Map([...ESCAPED].map((byte, i) => [byte, LETTERS[i]]));
const BYTE_OF = new Map([...LETTERS].map((letter, i) => [letter, ESCAPED[i]]));

/** What a reader would not see, or would take for something else: controls, odd spaces, loose accents. */
const INVISIBLE = /[\p{C}\p{Z}\ufffd]|[\u0300-\u036f]/u;
/** What an editor leaves behind when it has damaged text. `quote` writes none of these as they are. */
const DAMAGE = /[\p{Cc}\ufeff\ufffd]/u;

/** The size of the valid UTF-8 character of several bytes that starts at `at`, or 0 if there is none. */
export function characterSize(bytes: Buffer, at: number): number {
  const lead = bytes[at];
  if (lead < 0xc2 || (bytes[at + 1] & 0xc0) !== 0x80) return 0;
  const size = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  return isUtf8(bytes.subarray(at, at + size)) ? size : 0;
}

export function quote(bytes: Buffer): string {
  const out = Buffer.allocUnsafe(quotedSize(bytes));
  return out.toString('utf8', 0, writeQuoted(bytes, out, 0));
}

/** The most that `writeQuoted` writes. */
export function quotedSize(bytes: Buffer): number {
  return 4 * bytes.length + 2;
}

/** Gives the offset past the closing quote. */
export function writeQuoted(bytes: Buffer, out: Buffer, start: number): number {
  let length = start;
  out[length++] = QUOTE;
  for (let at = 0; at < bytes.length; ) {
    const plainEnd = at + plainSize(bytes, at);
    if (plainEnd > at) {
      while (at < plainEnd) out[length++] = bytes[at++];
      continue;
    }
    const byte = bytes[at++];
    const letter = LETTER_OF.get(byte);
    out[length++] = BACKSLASH;
    out[length++] = letter ?? LETTER_X;
    if (letter) continue;
    out[length++] = HEX_DIGITS[byte >> 4];
    out[length++] = HEX_DIGITS[byte & 15];
  }
  out[length++] = QUOTE;
  return length;
}

/** The size of the character at `at` if it can stand as it is, and otherwise 0. */
function plainSize(bytes: Buffer, at: number): number {
  const byte = bytes[at];
  if (byte < 0x7f) return byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH ? 1 : 0;
  const size = characterSize(bytes, at);
  return size > 0 && !INVISIBLE.test(bytes.toString('utf8', at, at + size)) ? size : 0;
}

/** Throws a `SyntaxError` unless all of `text` is one quoted string. */
export function unquote(text: string): Buffer {
  if (!text.startsWith("'")) throw new SyntaxError("Put the bytes between single quotes, as in 'hello\\n'.");
  checkUndamaged(text);
  // No escape is shorter than its byte, so the result can overwrite the text as it goes.
  const bytes = Buffer.from(text);
  let length = 0;
  let at = 1;
  while (bytes[at] !== QUOTE) {
    if (at >= bytes.length) {
      throw new SyntaxError(
        'The closing quote is missing. Keep a chunk on one line, with \\n for a line end.',
      );
    }
    if (bytes[at] === BACKSLASH) {
      const size = bytes[at + 1] === LETTER_X ? 4 : 2;
      bytes[length++] = escapedByte(bytes, at);
      at += size;
    } else {
      bytes[length++] = bytes[at++];
    }
  }
  if (at + 1 < bytes.length) {
    throw new SyntaxError("There is text after the closing quote. Write a quote inside the bytes as \\'.");
  }
  return bytes.subarray(0, length);
}

function escapedByte(text: Buffer, at: number): number {
  const isHex = text[at + 1] === LETTER_X;
  const byte = isHex ? 16 * hexDigit(text[at + 2]) + hexDigit(text[at + 3]) : BYTE_OF.get(text[at + 1]);
  if (byte !== undefined && !Number.isNaN(byte)) return byte;
  const found = [...text.toString('utf8', at, at + 10)].slice(0, isHex ? 4 : 2).join('');
  throw new SyntaxError(
    `${found} is not an escape. Use \\n, \\r, \\t, \\', \\\\, or \\x and two hex digits.`,
  );
}

function hexDigit(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : Number.NaN;
}

function checkUndamaged(text: string): void {
  const [found] = DAMAGE.exec(text) ?? [];
  if (found === undefined) return;
  const name = `U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
  const escaped = quote(Buffer.from(found)).slice(1, -1);
  throw new SyntaxError(`The character ${name} may be an editor's doing. If it is meant, write ${escaped}.`);
}
