import { CR, isLineEnd, LF } from './charsets/charset.js';
import { isUtf16 } from './charsets/encodings.js';

/** It takes more bytes to tell. This is never the answer once the text has ended. */
export const UNDECIDED = 'undecided';

export const MAX_MARK_BYTES = 4;

export interface ByteOrderMark {
  readonly encoding: string;
  readonly bytes: readonly number[];
}

const MARKS: readonly ByteOrderMark[] = [
  { encoding: 'utf-8', bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];
const UTF_32_MARKS: readonly ByteOrderMark[] = [
  { encoding: 'utf-32le', bytes: [0xff, 0xfe, 0, 0] },
  { encoding: 'utf-32be', bytes: [0, 0, 0xfe, 0xff] },
];

type Verdict<T> = T | undefined | typeof UNDECIDED;

/** The mark that `first` starts with, unless another encoding has been named. */
export function findMark(first: Buffer, named: string | undefined, ended: boolean): Verdict<ByteOrderMark> {
  // The label 'utf-16' means little-endian to TextDecoder, so a mark overrules a named byte order.
  const allowed = ({ encoding }: ByteOrderMark): boolean =>
    named === undefined || named === encoding || (isUtf16(named) && isUtf16(encoding));
  return match(first, MARKS.filter(allowed), ended);
}

export function findUtf32(first: Buffer, ended: boolean): Verdict<string> {
  const mark = match(first, UTF_32_MARKS, ended);
  return mark === UNDECIDED ? mark : mark?.encoding;
}

/**
 * Says whether `head` is plainly the start of a text in this one of the two forms of UTF-16.
 * @param strict Ask for four units, three of them different. UTF-16 that is read one byte off can pass for a
 * few letters, or for one letter repeated.
 */
export function startsUtf16(
  head: Buffer,
  encoding: string,
  ended: boolean,
  strict: boolean,
): boolean | typeof UNDECIDED {
  const mark = findMark(head, encoding, ended);
  if (mark === UNDECIDED) return mark;
  if (mark?.encoding === encoding) return true;
  const verdict = unmarkedUtf16(head, encoding, ended);
  if (verdict !== encoding) return verdict === UNDECIDED && verdict;
  if (!strict) return true;
  if (head.length < 2 * UNITS_TO_BE_SURE) return !ended && UNDECIDED;
  return new Set(Array.from({ length: UNITS_TO_BE_SURE }, (_, at) => head.readUInt16LE(2 * at))).size > 2;
}

/** The form of UTF-16 that `head` is plainly in. It might decode as UTF-8 without complaint, but garbled. */
export function findUnmarkedUtf16(head: Buffer, ended: boolean): Verdict<string> {
  return unmarkedUtf16(head, 'utf-16le', ended) ?? unmarkedUtf16(head, 'utf-16be', ended);
}

function match(first: Buffer, marks: readonly ByteOrderMark[], ended: boolean): Verdict<ByteOrderMark> {
  const mark = marks.find(({ bytes }) => bytes.every((byte, at) => at >= first.length || first[at] === byte));
  if (!mark || first.length >= mark.bytes.length) return mark;
  return ended ? undefined : UNDECIDED;
}

const UNITS_TO_BE_SURE = 4;
/**
 * Latin, Greek, Cyrillic, Hebrew and Arabic lie below U+0700. In UTF-8 their high bytes would be control
 * characters, which ordinary text does not have.
 */
const MAX_HIGH_BYTE = 0x06;
const TEXT_CONTROLS: readonly number[] = [0x09, LF, CR, 0x1b];

/** Four units of ordinary text decide it, or two that finish a line or the stream. */
function unmarkedUtf16(head: Buffer, encoding: string, ended: boolean): Verdict<string> {
  const highAt = encoding === 'utf-16le' ? 1 : 0;
  for (let units = 0; units < UNITS_TO_BE_SURE; units++) {
    const high = head[2 * units + highAt];
    const low = head[2 * units + 1 - highAt];
    if (high > MAX_HIGH_BYTE) return undefined;
    if (head.length < 2 * units + 2) {
      if (!ended) return UNDECIDED;
      return units >= 2 && head.length % 2 === 0 ? encoding : undefined;
    }
    if (high !== 0) continue;
    if (low < 0x20 && !TEXT_CONTROLS.includes(low)) return undefined;
    if (units > 0 && isLineEnd(low)) break;
  }
  return encoding;
}
