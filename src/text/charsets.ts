import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';

/** Decodes one encoding piece by piece. A piece may end inside a character, but not inside a code unit. */
export interface Charset {
  /** The text that `bytes` complete. When fatal, it stops before the first bad byte and sets `badAt`. */
  decode(bytes: Buffer, last: boolean): string;
  /** Where the bad sequence starts, counted from the last piece: negative if it began in an earlier one. */
  readonly badAt: number | undefined;
}

export const LF = 0x0a;
export const CR = 0x0d;
export const NO_BYTES: Buffer = Buffer.alloc(0);

/** @param encoding A canonical name, as `TextDecoder` reports it. */
export function charsetFor(encoding: string, fatal: boolean): Charset {
  if (encoding === 'utf-8') return new Utf8(fatal);
  if (isUtf16(encoding)) return new Utf16(fatal, encoding === 'utf-16be');
  if (encoding === 'windows-1252') return WINDOWS_1252;
  return fatal ? new StrictLegacy(encoding) : new LenientLegacy(encoding);
}

export function isUtf16(encoding: string | undefined): boolean {
  return encoding === 'utf-16le' || encoding === 'utf-16be';
}

export function isLineEnd(unit: number): boolean {
  return unit === LF || unit === CR;
}

export function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

const REPLACEMENT = '\ufffd';
const STREAM = { stream: true };

class Utf8 implements Charset {
  badAt: number | undefined;
  private held: Buffer = NO_BYTES;

  constructor(private readonly fatal: boolean) {}

  decode(bytes: Buffer, last: boolean): string {
    const carried = this.held.length;
    const all = carried > 0 ? Buffer.concat([this.held, bytes]) : bytes;
    if (isAscii(all)) return all.toString('latin1');
    const whole = last ? all : all.subarray(0, endOfWholeCharacters(all));
    this.held = all.subarray(whole.length);
    if (!this.fatal || isUtf8(whole)) return whole.toString();
    const valid = validUtf8Length(whole);
    this.badAt = valid - carried;
    return whole.toString('utf8', 0, valid);
  }
}

function sequenceLength(lead: number): number {
  if (lead < 0xc2 || lead > 0xf4) return 1;
  return lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

function endOfWholeCharacters(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 3); at--) {
    if (!isContinuation(bytes[at])) return at + sequenceLength(bytes[at]) > bytes.length ? at : bytes.length;
  }
  return bytes.length;
}

/** The bad sequence is at the first replacement character that the bytes do not spell out themselves. */
function validUtf8Length(bytes: Buffer): number {
  const text = bytes.toString();
  for (let from = 0, at = 0; ; at += 3) {
    const found = text.indexOf(REPLACEMENT, from);
    at += Buffer.byteLength(text.slice(from, found));
    if (bytes[at] !== 0xef || bytes[at + 1] !== 0xbf || bytes[at + 2] !== 0xbd) return at;
    from = found + 1;
  }
}

class Utf16 implements Charset {
  badAt: number | undefined;
  /** A leading surrogate whose partner has not come yet. */
  private held = '';

  constructor(
    private readonly fatal: boolean,
    private readonly bigEndian: boolean,
  ) {}

  decode(bytes: Buffer, last: boolean): string {
    const carried = this.held.length;
    const units = bytes.subarray(0, bytes.length - (bytes.length % 2));
    const all = this.held + (this.bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le');
    const open = (all.charCodeAt(all.length - 1) & 0xfc00) === 0xd800;
    const text = open ? all.slice(0, -1) : all;
    this.held = all.slice(text.length);
    const cutShort = last && (open || units.length < bytes.length);
    if (!this.fatal) return text.toWellFormed() + (cutShort ? REPLACEMENT : '');
    const valid = text.isWellFormed() ? text.length : text.search(/\p{Surrogate}/u);
    if (valid < text.length || cutShort) this.badAt = 2 * (valid - carried);
    return text.slice(0, valid);
  }
}

// Node 20's TextDecoder takes windows-1252 for Latin-1, which differs from 0x80 to 0x9F.
const WINDOWS_1252_FROM_0X80 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

const WINDOWS_1252: Charset = {
  badAt: undefined,
  decode: (bytes) =>
    bytes.toString('latin1').replace(/[\x80-\x9f]/g, (c1) => WINDOWS_1252_FROM_0X80[c1.charCodeAt(0) - 0x80]),
};

const MAX_UNFINISHED_BYTES = 3;

/**
 * Node sizes a TextDecoder's output by the piece alone, and throws if a tiny piece turns an unfinished
 * character into several replacements. So only a piece that follows a line end is ever tiny.
 */
class LenientLegacy implements Charset {
  readonly badAt: undefined;
  private readonly decoder: TextDecoder;
  private held: Buffer = NO_BYTES;

  constructor(encoding: string) {
    this.decoder = new TextDecoder(encoding);
  }

  decode(bytes: Buffer, last: boolean): string {
    const all = Buffer.concat([this.held, bytes]);
    if (last) return this.decoder.decode(all);
    const most = all.length < 2 * MAX_UNFINISHED_BYTES ? 0 : all.length - MAX_UNFINISHED_BYTES;
    let end = all.length;
    while (end > most && !isLineEnd(all[end - 1])) end--;
    this.held = all.subarray(end);
    return this.decoder.decode(all.subarray(0, end), STREAM);
  }
}

const ESCAPE = 0x1b;
const ESCAPE_LENGTH = 3;
/** Enough bytes to hold the end of a character, an escape sequence and an unfinished character. */
const TAIL_BYTES = 8;

/**
 * A fatal TextDecoder does not say where it failed, and its state cannot be copied. So a second one follows a
 * piece behind, ready to go through the bad piece byte by byte.
 */
class StrictLegacy implements Charset {
  badAt: number | undefined;
  private readonly leader: TextDecoder;
  private readonly follower: TextDecoder;
  /** The bytes of the character that the follower is in. */
  private unfinished: number[] = [];

  constructor(encoding: string) {
    this.leader = new TextDecoder(encoding, { fatal: true });
    this.follower = new TextDecoder(encoding, { fatal: true });
  }

  decode(bytes: Buffer, last: boolean): string {
    const text = attempt(this.leader, bytes, last);
    if (text === undefined) {
      const valid = this.step(bytes);
      this.badAt ??= bytes.length - this.unfinished.length;
      return valid;
    }
    const tail = Math.max(0, bytes.length - TAIL_BYTES);
    if (tail > 0) {
      this.follower.decode(bytes.subarray(0, tail), STREAM);
      this.unfinished = [];
    }
    this.step(bytes.subarray(tail));
    return text;
  }

  private step(bytes: Buffer): string {
    let text = '';
    for (let at = 0; at < bytes.length; at++) {
      const character = attempt(this.follower, bytes.subarray(at, at + 1), false);
      if (character === undefined) {
        this.badAt = at - this.unfinished.length;
        break;
      }
      text += character;
      this.unfinished.push(bytes[at]);
      if (character !== '' || this.unfinished.at(-ESCAPE_LENGTH) === ESCAPE) this.unfinished = [];
    }
    return text;
  }
}

function attempt(decoder: TextDecoder, bytes: Buffer, last: boolean): string | undefined {
  try {
    return decoder.decode(bytes, { stream: !last });
  } catch {
    return undefined;
  }
}
