import { constants } from 'node:buffer';
import { CatcherError } from '../../errors.js';
import { CR, LF } from '../charsets/charset.js';
import { lastIndexOfUnit, unitOf } from '../charsets/encodings.js';
import type { DecodedPiece, TextSink } from '../decoder.js';
import { StringBuilder } from '../string-builder.js';
import { RedrawnLine } from './redraw.js';

export type CarriageReturn = 'break' | 'keep' | 'redraw';

export const PIECE_BYTES: number = 64 * 1024;
const DEFAULT_MAX_LINE_BYTES = 64 * 1024 * 1024;
const ANY_END = /(\r\n?|\n)/;
const LF_END = /(\r?\n)/;

/** Cuts text into lines. When a call throws, the lines before the fault can still be drained. */
export class LineSplitter implements TextSink {
  private lines: string[] = [];
  private readonly openLine = new StringBuilder();
  /** The bytes of the open line, or under `'redraw'` of its newest frame. */
  private openBytes = 0;
  /** The text so far ends in a CR, which may be the first half of a CRLF. */
  private afterCr = false;
  /** Under `'redraw'`: what the frames of the open line have drawn, up to its last CR. */
  private readonly redrawn: RedrawnLine | undefined;
  private hasFrames = false;
  private readonly maxLineBytes: number;
  /** A line is given as soon as its CR comes. That is possible only if an LF after it would not change the line. */
  private readonly eager: boolean;

  constructor(
    private readonly carriageReturn: CarriageReturn,
    private readonly keepEnds: boolean,
    maxLineBytes: number | undefined,
  ) {
    this.maxLineBytes = lineLimit(maxLineBytes);
    this.redrawn = carriageReturn === 'redraw' ? new RedrawnLine() : undefined;
    this.eager = carriageReturn === 'break' && !keepEnds;
  }

  // Decode at most one unit past the limit. Then no line that ends inside the piece can be too long, and only the
  // open one needs checking.
  room(): number {
    return Math.max(1, Math.min(PIECE_BYTES, this.maxLineBytes - this.openBytes + 1));
  }

  take({ text, bytes, unfinished, encoding }: DecodedPiece): void {
    const hasCr = text.includes('\r');
    if (text !== '') this.split(text, hasCr);
    const unit = unitOf(encoding);
    const last = (end: number): number => lastIndexOfUnit(bytes, end, encoding, bytes.length - unit);
    const end = Math.max(last(LF), hasCr && this.carriageReturn !== 'keep' ? last(CR) : -1);
    this.openBytes = end < 0 ? this.openBytes + bytes.length : bytes.length - end - unit;
    const maybeEnd = this.afterCr && unfinished === 0 && this.carriageReturn === 'keep' ? unit : 0;
    this.checkLength(this.openBytes + unfinished - maybeEnd);
  }

  /** Ends the open line, at the end of the text, a failure or a gap. */
  interrupt(): void {
    this.checkLength(this.openBytes);
    this.settleCr();
    if (this.openLine.length > 0 || this.hasFrames) this.endLine('', '');
    this.openBytes = 0;
  }

  /** No LF follows the last CR. */
  settleCr(): void {
    if (this.afterCr && !this.eager) this.loneCr('');
    this.afterCr = false;
  }

  drain(): string[] {
    const { lines } = this;
    this.lines = [];
    return lines;
  }

  private split(piece: string, hasCr: boolean): void {
    let text = piece;
    if (this.afterCr && text.charCodeAt(0) === LF) {
      if (!this.eager) this.endLine('', '\r\n');
      text = text.slice(1);
    } else {
      this.settleCr();
    }
    this.afterCr = text.endsWith('\r');
    if (this.afterCr && !this.eager) text = text.slice(0, -1);

    if (this.eager) this.addLines(hasCr ? text.split(/\r\n?|\n/) : text.split('\n'));
    else this.addWithEnds(text.split(this.carriageReturn === 'keep' ? LF_END : ANY_END));
  }

  /** The common case, in which the parts are the lines as they stand. */
  private addLines(parts: string[]): void {
    const rest = parts.pop() as string;
    if (parts.length > 0) parts[0] = this.openLine.take() + parts[0];
    this.openLine.append(rest);
    if (this.lines.length === 0) this.lines = parts;
    else for (const line of parts) this.lines.push(line);
  }

  /** @param parts Texts, with the line end between each two. */
  private addWithEnds(parts: string[]): void {
    for (let at = 1; at < parts.length; at += 2) {
      if (parts[at] === '\r') this.loneCr(parts[at - 1]);
      else this.endLine(parts[at - 1], parts[at]);
    }
    this.openLine.append(parts[parts.length - 1]);
  }

  private loneCr(text: string): void {
    if (this.redrawn) {
      this.redrawn.draw(this.takeOpen(text));
      this.hasFrames = true;
    } else if (this.carriageReturn === 'break') {
      this.endLine(text, '\r');
    } else {
      this.openLine.append(`${text}\r`);
    }
  }

  private endLine(text: string, end: string): void {
    const open = this.takeOpen(text);
    this.redrawn?.draw(open);
    const line = this.redrawn?.take() ?? open;
    this.hasFrames = false;
    this.lines.push(this.keepEnds ? line + end : line);
  }

  private takeOpen(text: string): string {
    return this.openLine.length > 0 ? this.openLine.take() + text : text;
  }

  private checkLength(bytes: number): void {
    if (bytes > this.maxLineBytes) throw lineTooLongError(this.maxLineBytes);
  }
}

export function lineLimit(maxLineBytes: number = DEFAULT_MAX_LINE_BYTES): number {
  // A line never has more characters than bytes, and needs room for its end.
  return Math.min(maxLineBytes, constants.MAX_STRING_LENGTH - 2);
}

export function lineTooLongError(limit: number): CatcherError {
  const message = `A line is longer than ${limit} bytes. Raise maxLineBytes, or read the stream in chunks.`;
  return new CatcherError('ERR_TOO_LONG', message, { limit });
}
