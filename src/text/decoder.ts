import { TextDecoder } from 'node:util';
import { boolean, type Check, misuse, string } from '../checks.js';
import { CatcherError } from '../errors.js';
import { type Charset, charsetFor, isLineEnd, isUtf16, NO_BYTES } from './charsets.js';
import { findLookalike, findOpening, UNDECIDED } from './sniff.js';

export interface TextOptions {
  /** A `TextDecoder` label. Default: UTF-8, or what a byte-order mark at offset 0 says. */
  encoding?: string | undefined;
  /** `false` turns bytes that do not decode into U+FFFD instead of `ERR_INVALID_TEXT`. Default: `true`. */
  fatal?: boolean | undefined;
}

/** Where a decoder puts its text. */
export interface TextSink {
  /** The most bytes to decode at once. It is rounded up to whole code units. */
  room(): number;
  /** @param bytes The piece that completed `text`. Empty if a failure follows. */
  take(text: string, bytes: Buffer): void;
}

function encoding(value: unknown, name: string): string {
  const label = string(value, name);
  try {
    return new TextDecoder(label).encoding;
  } catch {
    const allowed = "a label that TextDecoder knows, such as 'utf-8', 'utf-16le' or 'windows-1252'";
    throw new RangeError(misuse(name, allowed, value));
  }
}

export const TEXT_CHECKS: { encoding: Check<string>; fatal: Check<boolean> } = { encoding, fatal: boolean };

/** Turns chunks into text, with the same result wherever they are cut. All text before a bad byte is given. */
export class Decoder {
  /** Final once the sink has had more than a line end. */
  encoding: string;
  private readonly named: string | undefined;
  private readonly fatal: boolean;
  private readonly start: number;
  private charset: Charset | undefined;
  /** The first bytes, until they show the encoding. Later, half a UTF-16 code unit. */
  private held: Buffer = NO_BYTES;

  /**
   * @param options Checked by `TEXT_CHECKS`.
   * @param position The stream offset of the next byte to decode.
   * @param origin An offset at which a code unit starts.
   */
  constructor(
    options: TextOptions,
    private position: number,
    private readonly sink: TextSink,
    private readonly origin = position,
  ) {
    this.named = options.encoding;
    this.encoding = options.encoding ?? 'utf-8';
    this.fatal = options.fatal ?? true;
    this.start = position;
  }

  write(chunk: Buffer): void {
    let rest = chunk;
    // Held bytes are joined to a short piece only, because a chunk may be gigabytes long.
    while (this.held.length > 0 && rest.length > 0) {
      this.advance(Buffer.concat([this.held, rest.subarray(0, 1)]), false);
      rest = rest.subarray(1);
    }
    if (rest.length > 0) this.advance(rest, false);
  }

  end(): void {
    this.advance(this.held, true);
  }

  /** Ends the text at a failure or a gap, which explains a character that is cut short. Says if none was. */
  breakOff(): boolean {
    try {
      this.end();
      return true;
    } catch {
      return false;
    }
  }

  /** A decoder for the same text from `position` on, after a gap. */
  after(position: number): Decoder {
    const encoding = this.charset && this.encoding !== 'utf-8' ? this.encoding : this.named;
    return new Decoder({ encoding, fatal: this.fatal }, position, this.sink, this.origin);
  }

  private advance(bytes: Buffer, ended: boolean): void {
    let at = 0;
    if (!this.charset) {
      this.charset = this.open(bytes, ended);
      at = this.position - this.start;
    }
    if (!this.charset) {
      this.held = bytes;
      return;
    }
    const unit = isUtf16(this.encoding) ? 2 : 1;
    const end = bytes.length - ((bytes.length - at) % unit);
    while (at < end) {
      const piece = bytes.subarray(at, Math.min(end, at + Math.ceil(this.sink.room() / unit) * unit));
      this.decode(this.charset, piece, false);
      at += piece.length;
    }
    this.held = end < bytes.length ? bytes.subarray(end) : NO_BYTES;
    if (ended) this.decode(this.charset, this.held, true);
  }

  /** Settles the encoding and moves past what is not text, if `head` is long enough to tell. */
  private open(head: Buffer, ended: boolean): Charset | undefined {
    const opening = findOpening(head, this.start, this.origin, this.named, ended);
    if (opening === UNDECIDED) return undefined;
    if (this.named === undefined && this.fatal) {
      // An empty first line is one in UTF-16 too, so it need not wait for the verdict.
      if (this.position === this.start && isLineEnd(head[0])) {
        this.position++;
        this.sink.take(head.toString('latin1', 0, 1), head.subarray(0, 1));
      }
      const lookalike = findLookalike(head, opening.encoding, ended);
      if (lookalike === UNDECIDED) return undefined;
      if (lookalike !== undefined) throw lookalikeError(lookalike, this.start);
    }
    this.position += opening.skip;
    this.encoding = opening.encoding;
    return charsetFor(opening.encoding, this.fatal);
  }

  private decode(charset: Charset, piece: Buffer, last: boolean): void {
    const text = charset.decode(piece, last);
    if (charset.badAt !== undefined) {
      this.sink.take(text, NO_BYTES);
      throw badBytesError(this.encoding, this.position + charset.badAt);
    }
    this.position += piece.length;
    this.sink.take(text, piece);
  }
}

function badBytesError(encoding: string, offset: number): CatcherError {
  return new CatcherError(
    'ERR_INVALID_TEXT',
    `The bytes at offset ${offset} are not valid ${encoding}, or stop inside a character. Name the stream's ` +
      `encoding, as in { encoding: 'windows-1252' }, or pass { fatal: false } to replace them with U+FFFD.`,
    { offset },
  );
}

function lookalikeError(encoding: string, offset: number): CatcherError {
  const advice = isUtf16(encoding)
    ? `UTF-16 with no byte-order mark. Pass { encoding: '${encoding}' }`
    : 'UTF-32, an encoding that TextDecoder lacks. Convert it with a transform';
  return new CatcherError(
    'ERR_INVALID_TEXT',
    `The text at offset ${offset} looks like ${advice}, or pass { fatal: false } to decode it regardless.`,
    { offset },
  );
}
