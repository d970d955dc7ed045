import { CatcherError } from '../errors.js';
import { isLineEnd, NO_BYTES } from './charsets/charset.js';
import {
  bytesToFinish,
  type Decoding,
  type Detected,
  detect,
  type Follows,
  type ResumePoint,
  type TextStart,
} from './detect.js';
import { UNDECIDED } from './sniff.js';

export interface DecodedPiece {
  readonly text: string;
  /** What the text was decoded from. They may be borrowed, so a sink must not keep them. */
  readonly bytes: Buffer;
  /** The stream offset just past those bytes. */
  readonly end: number;
  /** How many bytes of the next character have come, in whole code units. */
  readonly unfinished: number;
  readonly encoding: string;
}

/** Where a decoder puts its text. */
export interface TextSink {
  /** The most bytes to decode at once, at least 1. It is rounded up to whole code units. */
  room(): number;
  take(piece: DecodedPiece): void;
  /** Bytes were lost or the stream has failed, so the text so far will not be continued. */
  interrupt(): void;
}

/** Turns chunks into text, with the same result wherever they are cut. All text before a bad byte is given. */
export class Decoder {
  /** The stream offset of the first byte that is neither decoded nor skipped. */
  position: number;
  private detected: Detected | undefined;
  /** The first bytes, until the encoding is detected. After that, the bytes of an unfinished character. */
  private held: Buffer = NO_BYTES;

  constructor(
    private readonly decoding: Decoding,
    private readonly start: TextStart,
    private readonly sink: TextSink,
  ) {
    this.position = start.position;
  }

  /** How many bytes at the start were not text. */
  get skipped(): number {
    return this.detected?.skip ?? 0;
  }

  /** It keeps no view of `chunk`, so that may be borrowed. */
  write(chunk: Buffer): void {
    let at = 0;
    // Held bytes are joined to a short piece only, because a chunk may be gigabytes long.
    for (; !this.detected && at < chunk.length; at += DETECT_BYTES) {
      this.held = Buffer.concat([this.held, chunk.subarray(at, at + DETECT_BYTES)]);
      this.detect('more');
    }
    const { detected } = this;
    while (detected && at < chunk.length) {
      const { unit } = detected.charset;
      const room = Math.ceil(this.sink.room() / unit) * unit - this.held.length;
      const fresh = chunk.subarray(at, at + Math.max(1, room));
      at += fresh.length;
      this.decode(detected, this.held.length > 0 ? Buffer.concat([this.held, fresh]) : fresh, false);
    }
  }

  end(): void {
    this.detect('end');
    if (this.detected) this.decode(this.detected, this.held, true);
  }

  /** Gives the sink every whole character so far, and leaves out one that is unfinished. */
  flush(): void {
    this.detect('cut');
  }

  /** After `flush`: how many of the bytes that follow belong to an unfinished character. */
  bytesToFinish(after: Buffer): number | typeof UNDECIDED {
    if (this.held.length === 0) return 0;
    return this.detected ? bytesToFinish(this.detected.charset, this.held, after, false) : UNDECIDED;
  }

  /**
   * A decoder for another part of the same text, with the encoding that this one has detected.
   * @param before The bytes just before `position`.
   */
  at(position: number, before: Buffer, sink: TextSink = this.sink): Decoder {
    const { first, parity } = this.detected ?? this.start;
    const start = position === this.start.position ? this.start : { position, moved: false };
    return new Decoder(this.decoding, { ...start, before, first, parity }, sink);
  }

  /** @param position Where this decoder stands, or a line end before that. */
  resumePoint(position: number): ResumePoint | undefined {
    if (!this.detected) return undefined;
    const { first, parity, charset } = this.detected;
    // In place of the real bytes before: some that show that a character starts here, and in which shift mode.
    const shift = position === this.position ? charset.shiftSequence?.() : undefined;
    const before = shift ?? (charset.unit === 1 ? LINE_END : NO_BYTES);
    return { position, before, first, parity, moved: true, resumed: true, named: this.decoding.encoding };
  }

  private detect(follows: Follows): void {
    const head = this.held;
    if (this.detected || head.length === 0) return;
    const { start, decoding } = this;
    // Telling UTF-8 from UTF-16 without a byte-order mark takes a few bytes. A line end that comes first is an
    // empty line in both, so it is given at once: the next bytes may be long in coming.
    if (this.position === start.position && isLineEnd(head[0]) && this.mayLackMark()) {
      const bytes = head.subarray(0, 1);
      this.sink.take({
        text: bytes.toString(),
        bytes,
        end: ++this.position,
        unfinished: 0,
        encoding: 'utf-8',
      });
    }
    const detected = detect(start, head, decoding, follows);
    if (detected === UNDECIDED) return;
    this.detected = detected;
    this.position += detected.skip;
    this.held = NO_BYTES;
    this.write(head.subarray(this.position - start.position));
  }

  private mayLackMark(): boolean {
    return this.decoding.encoding === undefined && !(this.start.first[0] >= 0xfe);
  }

  private decode({ charset, encoding }: Detected, piece: Buffer, last: boolean): void {
    const { text, length, bad } = charset.decode(piece, this.decoding.fatal, last);
    const rest = bad ? 0 : piece.length - length;
    this.position += length;
    this.held = rest === 0 ? NO_BYTES : Buffer.from(piece.subarray(length));
    const unfinished = rest - (rest % charset.unit);
    this.sink.take({ text, bytes: piece.subarray(0, length), end: this.position, unfinished, encoding });
    if (bad) throw badBytesError(encoding, this.position);
  }
}

const DETECT_BYTES = 256;
const LINE_END = Buffer.from('\n');

function badBytesError(encoding: string, offset: number): CatcherError {
  const lacking = encoding === 'big5' ? ', or are a Hong Kong character that this runtime lacks' : '';
  // It names no encoding to try. A wrong code page decodes every byte, and so garbles the text with no error.
  return new CatcherError(
    'ERR_INVALID_TEXT',
    `The bytes at offset ${offset} are not valid ${encoding}, or stop inside a character${lacking}. Pass the ` +
      'encoding that they were written in: for a Windows console program, "cp" and the number that chcp prints. ' +
      'Or pass { fatal: false } to mark such bytes with U+FFFD.',
    { offset },
  );
}
