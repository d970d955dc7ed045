import { CatcherError } from '../errors.js';
import type { Charset } from './charsets/charset.js';
import { charsetFor, isUtf16 } from './charsets/encodings.js';
import { UTF_8 } from './charsets/unicode.js';
import { findMark, findUnmarkedUtf16, findUtf32, MAX_MARK_BYTES, startsUtf16, UNDECIDED } from './sniff.js';

/** Where decoding starts, and what the stream still holds from before there. */
export interface Start {
  readonly position: number;
  /** The bytes just before `position`. */
  readonly before: Buffer;
  /** The first few bytes of the stream, for their byte-order mark. */
  readonly first: Buffer;
  /** The cursor has read or sought its way here, so this may well be the end of a header. */
  readonly moved: boolean;
  /** A delimiter ends here, so no character is taken to lie across it if the bytes before are gone. */
  readonly delimited?: boolean;
  /** 0 if code units start at even offsets, and 1 if at odd ones. An earlier part of the text may have shown it. */
  readonly parity?: number;
}

export interface Decoding {
  /** As `encodingName` gives it. */
  readonly encoding: string | undefined;
  readonly fatal: boolean;
}

/** How the text at a start is to be read. */
export interface Opening extends Required<Pick<Start, 'first' | 'parity'>> {
  readonly encoding: string;
  readonly charset: Charset;
  /** The length of a mark, or of the rest of a character that started earlier. */
  readonly skip: number;
}

/** What follows some bytes: more of them, the end of the text, or a cut that may fall inside a character. */
export type Sequel = 'more' | 'end' | 'cut';

const MAX_CHARACTER_BYTES = 4;

/** @param head The bytes from `start` on. */
export function findOpening(
  start: Start,
  head: Buffer,
  decoding: Decoding,
  sequel: Sequel,
): Opening | typeof UNDECIDED {
  const { position } = start;
  const ended = sequel !== 'more';
  const reachesFirst = position <= start.first.length;
  const first = reachesFirst ? extendFirst(start, head) : start.first;
  const mark = findMark(first, decoding.encoding, sequel === 'end' || !reachesFirst);
  if (mark === UNDECIDED) return mark;
  const encoding = mark?.encoding ?? decoding.encoding ?? 'utf-8';

  if (decoding.fatal && decoding.encoding === undefined) {
    const wide =
      findUtf32(first, ended || !reachesFirst) ?? (mark ? undefined : findUnmarkedUtf16(head, ended));
    if (wide === UNDECIDED) return wide;
    if (wide !== undefined) throw wideTextError(wide, position);
  }

  const parity = mark || !isUtf16(encoding) ? 0 : (start.parity ?? findParity(start, head, encoding, ended));
  if (parity === UNDECIDED) return parity;

  if (position === 0 && mark && head.length < mark.bytes.length && !ended) return UNDECIDED;
  const charset = charsetFor(encoding);
  const skip =
    position === 0
      ? Math.min(mark?.bytes.length ?? 0, head.length)
      : fragmentLength(charset, { ...start, parity }, head, decoding.fatal, sequel);
  return skip === UNDECIDED ? skip : { encoding, charset, skip, first, parity };
}

/**
 * How many bytes of `after` belong to a character that starts in `leadIn`. A range that ends between the two
 * takes that many more, and one that starts there skips as many, so that together they have each character once.
 */
export function overhang(
  charset: Charset,
  leadIn: Buffer,
  after: Buffer,
  ended: boolean,
): number | typeof UNDECIDED {
  const bytes = Buffer.concat([leadIn, after.subarray(0, MAX_CHARACTER_BYTES)]);
  let at = 0;
  while (at < leadIn.length) {
    const length = charset.measure(bytes, at);
    if (length === 0) return ended ? after.length : UNDECIDED;
    at += length;
  }
  return at - leadIn.length;
}

/**
 * Where the code units of unmarked UTF-16 are. An odd offset is either inside one, or the start of a text that
 * follows a header. Unless the bytes plainly show which, only a cursor that has moved is taken to be past a header.
 */
function findParity(
  { position, moved }: Start,
  head: Buffer,
  encoding: string,
  ended: boolean,
): number | typeof UNDECIDED {
  if (position % 2 === 0) return 0;
  const here = startsUtf16(head, encoding, ended, !moved);
  if (here !== false || !moved) return here === UNDECIDED ? here : Number(here);
  const next = startsUtf16(head.subarray(1), encoding, ended, true);
  return next === UNDECIDED ? next : Number(!next);
}

function extendFirst({ first, position }: Start, head: Buffer): Buffer {
  return Buffer.concat([first, head.subarray(first.length - position, MAX_MARK_BYTES - position)]);
}

function fragmentLength(
  charset: Charset,
  { position, before, moved, delimited, parity = 0 }: Start,
  head: Buffer,
  fatal: boolean,
  sequel: Sequel,
): number | typeof UNDECIDED {
  const ended = sequel !== 'more';
  const leadIn = charset.leadIn(before, position - parity);
  if (!leadIn) {
    if (delimited) return 0;
    // Nothing says where the last character started. In UTF-8 the bytes themselves show a fragment, as they
    // would after 0xF1, which any three continuations may follow. In a legacy encoding they do not.
    if (charset === UTF_8) return overhang(charset, Buffer.of(0xf1, ...before), head, ended);
    if (fatal && !moved && head[0] >= 0x80) throw unknownStartError(position);
    return 0;
  }

  const length = overhang(charset, leadIn, head, ended);
  if (length === UNDECIDED || length === 0 || charset.unit === 2) return length;
  // The range before this one has put U+FFFD for all of a bad sequence.
  if (charset === UTF_8 && !fatal) return length;
  const across = Buffer.concat([leadIn, head.subarray(0, length)]);
  return charset.decode(across, true, sequel !== 'cut' || length < head.length).bad ? 0 : length;
}

function wideTextError(encoding: string, offset: number): CatcherError {
  const advice = isUtf16(encoding)
    ? `UTF-16 with no byte-order mark. Pass { encoding: '${encoding}' }`
    : 'UTF-32, an encoding that TextDecoder lacks. Convert it with a transform';
  return new CatcherError(
    'ERR_INVALID_TEXT',
    `The text at offset ${offset} looks like ${advice}, or pass { fatal: false } to decode it regardless.`,
    { offset },
  );
}

function unknownStartError(offset: number): CatcherError {
  return new CatcherError(
    'ERR_INVALID_TEXT',
    `Offset ${offset} may be inside a character, and the bytes still held before it do not tell. Start after ` +
      "a line end, as with readUntil('\\n'), or pass { fatal: false } to decode it regardless.",
    { offset },
  );
}
