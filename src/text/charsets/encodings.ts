import { TextDecoder } from 'node:util';
import { misuse, string } from '../../checks.js';
import type { Charset } from './charset.js';
import { Iso2022Jp, isMultiByte, MultiByte } from './multi-byte.js';
import { SingleByte } from './single-byte.js';
import { MAX_FRAGMENT, UTF_8, Utf16 } from './unicode.js';

/** The labels that `TextDecoder` lacks: some of `Buffer`'s, and the code pages of the Windows console. */
const OTHER_LABELS = new Map([
  ['utf16le', 'utf-16le'],
  ['ucs2', 'utf-16le'],
  ['binary', 'binary'],
  ['cp437', 'cp437'],
  ['ibm437', 'cp437'],
  ['cp850', 'cp850'],
  ['ibm850', 'cp850'],
  ['cp874', 'windows-874'],
  ['cp932', 'shift_jis'],
  ['cp936', 'gb18030'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
  ['cp65001', 'utf-8'],
]);

/** Checks a label, and gives the one name by which its encoding goes from here on. */
export function encodingName(value: unknown, name: string): string {
  const label = string(value, name).toLowerCase();
  try {
    const encoding = OTHER_LABELS.get(label) ?? new TextDecoder(label).encoding;
    // The Encoding Standard decodes the two alike, and Node 20 does not.
    return encoding === 'gbk' ? 'gb18030' : encoding;
  } catch {
    const allowed =
      "a label that TextDecoder knows, such as 'utf-8' or 'utf-16le', or else 'cp437' or 'cp850'";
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

/** The size of a code unit, in bytes. */
export function unitOf(encoding: string): number {
  return isUtf16(encoding) ? 2 : 1;
}

/** How many bytes before an offset to look at, to learn whether it is inside a character. */
export function lookBackFor(encoding: string | undefined): number {
  return encoding !== undefined && isMultiByte(encoding) ? 64 * 1024 : MAX_FRAGMENT;
}

/** The index of the first code unit `unit` in `bytes`, at or after `from`, where a whole one starts. */
export function indexOfUnit(bytes: Buffer, unit: number, encoding: string, from: number): number {
  if (!isUtf16(encoding)) return bytes.indexOf(unit, from);
  const low = encoding === 'utf-16be' ? 1 : 0;
  for (let at = from; at < bytes.length; at += 2) {
    if (bytes[at + low] === unit && bytes[at + 1 - low] === 0) return at;
  }
  return -1;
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
