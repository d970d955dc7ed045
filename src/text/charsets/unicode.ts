import { isAscii, isUtf8 } from 'node:buffer';
import { type Charset, type Decoded, NO_BYTES, REPLACEMENT, within } from './charset.js';

/** The most bytes of a UTF-8 or UTF-16 character that can lie on one side of a cut. */
export const MAX_FRAGMENT = 3;

export const UTF_8: Charset = {
  unit: 1,

  decode(bytes, fatal, last) {
    if (isAscii(bytes)) return { text: bytes.toString('latin1'), length: bytes.length, bad: false };
    const lead = lastLead(bytes);
    const whole = last || lead < 0 || UTF_8.measure(bytes, lead) > 0 ? bytes : bytes.subarray(0, lead);
    const length = !fatal || isUtf8(whole) ? whole.length : validUtf8Length(whole);
    return { text: whole.toString('utf8', 0, length), length, bad: length < whole.length };
  },

  measure(bytes, at) {
    const lead = bytes[at];
    const length = !within(lead, 0xc2, 0xf4) ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    for (let seen = 1; seen < length; seen++) {
      if (at + seen === bytes.length) return 0;
      const [low, high] = (seen === 1 && SECOND_BYTES[lead]) || CONTINUATION;
      if (!within(bytes[at + seen], low, high)) return seen;
    }
    return length;
  },

  fromBoundary(before, distance) {
    const lead = lastLead(before);
    if (lead >= 0) return before.subarray(lead);
    return before.length < Math.min(distance, MAX_FRAGMENT) ? undefined : NO_BYTES;
  },
};

type ByteBounds = readonly [low: number, high: number];
const CONTINUATION: ByteBounds = [0x80, 0xbf];
/** These leads allow less, which rules out overlong forms, surrogates and all above U+10FFFF. */
const SECOND_BYTES: Record<number, ByteBounds | undefined> = {
  224: [0xa0, 0xbf],
  237: [0x80, 0x9f],
  240: [0x90, 0xbf],
  244: [0x80, 0x8f],
};

/** The index of the last byte that is no continuation, if it is near enough to the end to be unfinished. */
function lastLead(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - MAX_FRAGMENT); at--) {
    if (!within(bytes[at], ...CONTINUATION)) return at;
  }
  return -1;
}

/** The bad sequence is at the first replacement character that the bytes do not spell out themselves. */
function validUtf8Length(bytes: Buffer): number {
  const text = bytes.toString();
  for (let from = 0, at = 0; ; at += 3) {
    const found = text.indexOf(REPLACEMENT, from);
    if (found > from) at += Buffer.byteLength(text.slice(from, found));
    if (bytes[at] !== 0xef || bytes[at + 1] !== 0xbf || bytes[at + 2] !== 0xbd) return at;
    from = found + 1;
  }
}

const LEADING = 0xd8;
const TRAILING = 0xdc;

export class Utf16 implements Charset {
  readonly unit = 2;

  constructor(private readonly bigEndian: boolean) {}

  decode(bytes: Buffer, fatal: boolean, last: boolean): Decoded {
    let length = bytes.length - (bytes.length % 2);
    if (length > 0 && this.isSurrogate(bytes, length - 2, LEADING)) length -= 2;
    const units = bytes.subarray(0, length);
    const text = (this.bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le');
    const cutShort = last && length < bytes.length;
    if (!fatal && cutShort)
      return { text: text.toWellFormed() + REPLACEMENT, length: bytes.length, bad: false };
    if (!fatal) return { text: text.toWellFormed(), length, bad: false };
    const valid = text.isWellFormed() ? text.length : text.search(/\p{Surrogate}/u);
    return { text: text.slice(0, valid), length: 2 * valid, bad: valid < text.length || cutShort };
  }

  measure(bytes: Buffer, at: number): number {
    if (at + 2 > bytes.length) return 0;
    if (!this.isSurrogate(bytes, at, LEADING)) return 2;
    if (at + 4 > bytes.length) return 0;
    return this.isSurrogate(bytes, at + 2, TRAILING) ? 4 : 2;
  }

  // Freed bytes are taken for a leading surrogate, so that a trailing one after them is skipped and is no error.
  fromBoundary(before: Buffer, distance: number): Buffer {
    const length = Math.min(distance, 2 + (distance % 2));
    const padded = Buffer.concat([Buffer.alloc(length, LEADING), before]);
    return padded.subarray(padded.length - length);
  }

  private isSurrogate(bytes: Buffer, at: number, kind: number): boolean {
    return (bytes[this.bigEndian ? at : at + 1] & 0xfc) === kind;
  }
}
