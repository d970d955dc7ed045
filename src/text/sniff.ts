import { CR, isContinuation, isLineEnd, isUtf16, LF } from './charsets.js';

/** How a text opens: its encoding, and the length of a mark or character fragment that is not part of it. */
export interface Opening {
  encoding: string;
  skip: number;
}

/** A verdict on the first bytes that needs more of them. At the end of the stream there is always a verdict. */
export const UNDECIDED = 'undecided';

const MARKS: ReadonlyArray<[encoding: string, mark: number[]]> = [
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
];

/**
 * @param head The first bytes, which stand at the stream offset `position`.
 * @param origin Where decoding first began, which is before `position` after a gap.
 */
export function findOpening(
  head: Buffer,
  position: number,
  origin: number,
  named: string | undefined,
  ended: boolean,
): Opening | typeof UNDECIDED {
  const fallback = named ?? 'utf-8';
  if (position > origin && isUtf16(named)) {
    const odd = (position - origin) % 2;
    if (head.length < odd + 2 && !ended) return UNDECIDED;
    const trailingSurrogate = (head[odd + (named === 'utf-16le' ? 1 : 0)] & 0xfc) === 0xdc;
    return { encoding: fallback, skip: Math.min(head.length, odd + (trailingSurrogate ? 2 : 0)) };
  }
  if (position > 0) {
    let skip = 0;
    while (fallback === 'utf-8' && skip < 3 && isContinuation(head[skip])) skip++;
    return skip === head.length && !ended ? UNDECIDED : { encoding: fallback, skip };
  }
  for (const [encoding, mark] of MARKS) {
    // The label 'utf-16' means little-endian to TextDecoder, so the mark overrules a named byte order.
    if (named !== undefined && named !== encoding && !(isUtf16(named) && isUtf16(encoding))) continue;
    if (!mark.every((byte, at) => at >= head.length || head[at] === byte)) continue;
    if (head.length >= mark.length) return { encoding, skip: mark.length };
    if (!ended) return UNDECIDED;
  }
  return { encoding: fallback, skip: 0 };
}

/**
 * The wide encoding that `head` is plainly in, although it would decode without complaint as `assumed`: the
 * result would be garbled.
 */
export function findLookalike(head: Buffer, assumed: string, ended: boolean): string | undefined {
  if (assumed === 'utf-8')
    return unmarkedUtf16(head, 'utf-16le', ended) ?? unmarkedUtf16(head, 'utf-16be', ended);
  if (assumed !== 'utf-16le') return undefined;
  // The mark of UTF-32 is that of UTF-16 and two zeros.
  if (head.length < 4) return ended ? undefined : UNDECIDED;
  return head[2] === 0 && head[3] === 0 ? 'utf-32le' : undefined;
}

const UNITS_TO_BE_SURE = 4;
/** Latin, Greek, Cyrillic, Hebrew and Arabic. As a byte of UTF-8 this is a control character that text lacks. */
const MAX_HIGH_BYTE = 0x06;
const TEXT_CONTROLS: readonly number[] = [0x09, LF, CR, 0x1b];

/** Four units of ordinary text decide it, or two that finish a line or the stream. */
function unmarkedUtf16(head: Buffer, encoding: string, ended: boolean): string | undefined {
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
