import { CatcherError } from '../errors.js';
import { CR, isLineEnd, isUtf16, LF } from './charsets.js';
import { Decoder, type TextOptions, type TextSink } from './decoder.js';

const PIECE_BYTES = 64 * 1024;
const LINE_END = /\r\n?|\n/;

/** Cuts chunks into lines. When a call throws, the lines before the fault can still be drained. */
export class LineSplitter implements TextSink {
  private decoder: Decoder;
  /** The stream offset just past the last chunk. */
  private expected: number | undefined;
  private lines: string[] = [];
  private openLine = '';
  private openBytes = 0;
  private afterCr = false;

  constructor(
    private readonly options: TextOptions,
    private readonly maxLineBytes: number,
  ) {
    this.decoder = new Decoder(options, 0, this);
  }

  /** @param position The stream offset of `chunk`. A gap, which a lossy cursor leaves, ends the open line. */
  write(chunk: Buffer, position: number): void {
    if (this.expected === undefined) {
      this.decoder = new Decoder(this.options, position, this);
    } else if (position !== this.expected) {
      this.breakOff();
      this.decoder = this.decoder.after(position);
    }
    this.expected = position + chunk.length;
    this.decoder.write(chunk);
  }

  end(): void {
    this.decoder.end();
    this.closeLine();
  }

  /** Ends the text, and the open line, at a failure or a gap. */
  breakOff(): void {
    if (!this.decoder.breakOff() && this.openBytes > this.maxLineBytes) this.openLine = '';
    this.closeLine();
  }

  drain(): string[] {
    const { lines } = this;
    this.lines = [];
    return lines;
  }

  // A piece stops one unit past the limit, so only the line that it leaves open can be too long.
  room(): number {
    return Math.min(PIECE_BYTES, this.maxLineBytes - this.openBytes + 1);
  }

  take(text: string, bytes: Buffer): void {
    const lineEnded = text !== '' && this.split(text);
    this.openBytes = lineEnded
      ? bytesAfterLastLine(bytes, this.decoder.encoding)
      : this.openBytes + bytes.length;
    if (this.openBytes <= this.maxLineBytes) return;
    const limit = this.maxLineBytes;
    const message = `A line is longer than ${limit} bytes. Raise maxLineBytes, or read the stream in chunks.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  /** Says whether `text` held a line end. */
  private split(text: string): boolean {
    const parts = text.includes('\r') ? text.split(LINE_END) : text.split('\n');
    const lineEnded = parts.length > 1;
    if (this.afterCr && text.charCodeAt(0) === LF) parts.shift();
    this.afterCr = text.charCodeAt(text.length - 1) === CR;
    parts[0] = this.openLine + parts[0];
    this.openLine = parts.pop() as string;
    if (this.lines.length === 0) this.lines = parts;
    else for (const line of parts) this.lines.push(line);
    return lineEnded;
  }

  private closeLine(): void {
    if (this.openLine !== '') this.lines.push(this.openLine);
    this.openLine = '';
    this.openBytes = 0;
    this.afterCr = false;
  }
}

// No encoding that TextDecoder knows has a CR or LF code unit inside another character.
function bytesAfterLastLine(bytes: Buffer, encoding: string): number {
  const unit = isUtf16(encoding) ? 2 : 1;
  const bigEndian = encoding === 'utf-16be';
  for (let at = bytes.length - unit; at >= 0; at -= unit) {
    const code = unit === 1 ? bytes[at] : bigEndian ? bytes.readUInt16BE(at) : bytes.readUInt16LE(at);
    if (isLineEnd(code)) return bytes.length - at - unit;
  }
  return bytes.length;
}
