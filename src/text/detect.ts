import { CatcherError } from '../errors.js';
import type { Charset } from './charsets/charset.js';
import { charsetFor, isUtf16 } from './charsets/encodings.js';
import { UTF_8 } from './charsets/unicode.js';
import { findMark, findUnmarkedUtf16, findUtf32, MAX_MARK_BYTES, startsUtf16, UNDECIDED } from './sniff.js';

/** Where decoding starts, and what the stream still holds from before there. */
export interface TextStart {
  readonly position: number;
  /** The bytes just before `position`. */
  readonly before: Buffer;
  /** The first few bytes of the stream, for their byte-order mark. */
  readonly first: Buffer;
  /** The cursor has read or sought its way here, so this may well be the end of a header. */
  readonly moved: boolean;
  /** A `readUntil` ended here. So this is taken for the start of a character, even if the bytes before are freed. */
  readonly delimited?: boolean;
  /** 0 if UTF-16 code units start at even offsets, and 1 if at odd ones. Left out until that is known. */
  readonly parity?: number | undefined;
  /** An earlier call stopped here. So a character starts here, and the encoding has been checked. */
  readonly resumed?: boolean;
}

/** Lets a call go on where an earlier one stopped, even if the bytes before have been freed. */
export interface ResumePoint extends TextStart {
  /** It holds only for a call with this `encoding` option. */
  readonly named: string | undefined;
}

/** What the user has asked for. */
export interface Decoding {
  /** As `encodingName` gives it. */
  readonly encoding: string | undefined;
  readonly fatal: boolean;
}

/** How the text at a start is to be read. */
export interface Detected {
  readonly first: Buffer;
  readonly parity: number;
  readonly encoding: string;
  readonly charset: Charset;
  /** How many bytes to leave out: a byte-order mark, or the rest of a character that started earlier. */
  readonly skip: number;
}

/** What follows some bytes: more of them, the end of the text, or a cut that may fall inside a character. */
export type Follows = 'more' | 'end' | 'cut';

const MAX_CHARACTER_BYTES = 4;

/**
 * Finds the encoding of the text at `start`, and where its first whole character begins.
 * @param head The bytes from `start` on.
 */
export function detect(
  start: TextStart,
  head: Buffer,
  decoding: Decoding,
  follows: Follows,
): Detected | typeof UNDECIDED {
  const { position } = start;
  const ended = follows !== 'more';
  const reachesFirst = position <= start.first.length;
  const first = reachesFirst ? extendFirst(start, head) : start.first;
  const mark = findMark(first, decoding.encoding, follows === 'end' || !reachesFirst);
  if (mark === UNDECIDED) return mark;
  const encoding = mark?.encoding ?? decoding.encoding ?? 'utf-8';

  if (start.resumed) {
    const charset = charsetFor(encoding);
    charset.decode(start.before, false, false);
    return { encoding, charset, skip: 0, first, parity: start.parity ?? 0 };
  }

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
      : fragmentLength(charset, { ...start, parity }, head, decoding.fatal, follows);
  return skip === UNDECIDED ? skip : { encoding, charset, skip, first, parity };
}

/**
 * How many bytes of `after` belong to a character that starts in `fromBoundary`. A range that ends between the two
 * takes that many more, and one that starts there skips as many, so that together they have each character once.
 */
export function bytesToFinish(
  charset: Charset,
  fromBoundary: Buffer,
  after: Buffer,
  ended: boolean,
): number | typeof UNDECIDED {
  const bytes = Buffer.concat([fromBoundary, after.subarray(0, MAX_CHARACTER_BYTES)]);
  let at = 0;
  while (at < fromBoundary.length) {
    const length = charset.measure(bytes, at);
    if (length === 0) return ended ? after.length : UNDECIDED;
    at += length;
  }
  return at - fromBoundary.length;
}

/**
 * Where the code units of unmarked UTF-16 are. An odd offset is either inside one, or the start of a text that
 * follows a header. Unless the bytes plainly show which, only a cursor that has moved is taken to be past a header.
 */
function findParity(
  { position, moved }: TextStart,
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

function extendFirst({ first, position }: TextStart, head: Buffer): Buffer {
  return Buffer.concat([first, head.subarray(first.length - position, MAX_MARK_BYTES - position)]);
}

/** How many bytes of `head` are the rest of a character that starts before it. */
function fragmentLength(
  charset: Charset,
  { position, before, moved, delimited, parity = 0 }: TextStart,
  head: Buffer,
  fatal: boolean,
  follows: Follows,
): number | typeof UNDECIDED {
  const ended = follows !== 'more';
  const fromBoundary = charset.fromBoundary(before, position - parity);
  if (!fromBoundary) {
    if (delimited) return 0;
    // The bytes before do not show where the last character started. In UTF-8, up to three continuation bytes
    // can be skipped anyway: pretend that 0xF1 came first, which any three may follow. A legacy encoding has
    // no such bytes, and a wrong guess would garble the text.
    if (charset === UTF_8) return bytesToFinish(charset, Buffer.of(0xf1, ...before), head, ended);
    if (fatal && !moved && head[0] >= 0x80) throw unknownStartError(position);
    return 0;
  }

  const length = bytesToFinish(charset, fromBoundary, head, ended);
  if (length === UNDECIDED || length === 0 || charset.unit === 2) return length;
  // If the sequence is bad, a range that ends here gives one U+FFFD for all of it. Do not give a second.
  if (charset === UTF_8 && !fatal) return length;
  const across = Buffer.concat([fromBoundary, head.subarray(0, length)]);
  return charset.decode(across, true, follows !== 'cut' || length < head.length).bad ? 0 : length;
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
