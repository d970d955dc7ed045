import { TextDecoder } from 'node:util';
import { misuse, string } from '../../checks.js';
import type { Charset } from './charset.js';
import { Iso2022Jp, isMultiByte, MultiByte } from './multi-byte.js';
import { SingleByte } from './single-byte.js';
import { MAX_FRAGMENT, UTF_8, Utf16 } from './unicode.js';

/** Those of Buffer's names that are no labels of `TextDecoder`. */
const BUFFER_NAMES = new Map([
  ['utf16le', 'utf-16le'],
  ['ucs2', 'utf-16le'],
  ['binary', 'binary'],
]);

/** Checks a label, and gives the one name by which its encoding goes from here on. */
export function encodingName(value: unknown, name: string): string {
  const label = string(value, name).toLowerCase();
  try {
    const encoding = BUFFER_NAMES.get(label) ?? new TextDecoder(label).encoding;
    // The Encoding Standard decodes the two alike, and Node 20 does not.
    return encoding === 'gbk' ? 'gb18030' : encoding;
  } catch {
    const allowed = "a label that TextDecoder knows, such as 'utf-8', 'utf-16le' or 'windows-1252'";
    const remedy = Buffer.isEncoding(label) ? ` Use (await cursor.bytes()).toString('${label}').` : '';
    throw new RangeError(misuse(name, allowed, value) + remedy);
  }
}

export function charsetFor(encoding: string): Charset {
  if (encoding === 'utf-8') return UTF_8;
  if (isUtf16(encoding)) return new Utf16(encoding === 'utf-16be');
  if (!isMultiByte(encoding)) return SingleByte.of(encoding);
  return encoding === 'iso-2022-jp' ? new Iso2022Jp() : new MultiByte(encoding);
}

export function isUtf16(encoding: string | undefined): boolean {
  return encoding === 'utf-16le' || encoding === 'utf-16be';
}

/** How many bytes before an offset to look at, to learn whether it is inside a character. */
export function lookBackFor(encoding: string | undefined): number {
  return encoding !== undefined && isMultiByte(encoding) ? 64 * 1024 : MAX_FRAGMENT;
}

/** The index of the last code unit `unit` in `bytes`, which start with a whole one, at or before `from`. */
export function lastIndexOfUnit(bytes: Buffer, unit: number, encoding: string, from: number): number {
  if (!isUtf16(encoding)) return from < 0 ? -1 : bytes.lastIndexOf(unit, from);
  const low = encoding === 'utf-16be' ? 1 : 0;
  for (let at = from - (from & 1); at >= 0; at -= 2) {
    if (bytes[at + low] === unit && bytes[at + 1 - low] === 0) return at;
  }
  return -1;
}
