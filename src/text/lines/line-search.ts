import { types } from 'node:util';
import { boolean, type Check, misuse } from '../../checks.js';
import { CatcherError } from '../../errors.js';
import { LF } from '../charsets/charset.js';
import { indexOfUnit, unitOf } from '../charsets/encodings.js';
import type { DecodedPiece, TextSink } from '../decoder.js';
import { StringBuilder } from '../string-builder.js';
import { unfinishedEscape, withReturns } from './escapes.js';
import { lineLimit, lineTooLongError, PIECE_BYTES } from './line-splitter.js';
import { LINE_CHECKS, type LineOptions } from './lines.js';

/** Options of `waitFor`. */
export interface WaitForOptions extends Pick<LineOptions, 'encoding' | 'maxLineBytes'> {
  /** Also try the unfinished line, as for a prompt. A match may then be half a number. Default: `false`. */
  partial?: boolean | undefined;
}

export const WAIT_CHECKS: { encoding: Check<string>; maxLineBytes: Check<number>; partial: Check<boolean> } =
  {
    encoding: LINE_CHECKS.encoding,
    maxLineBytes: LINE_CHECKS.maxLineBytes,
    partial: boolean,
  };

/** How far back each try of the unfinished line looks. Trying all of it each time would be quadratic. */
const PARTIAL_OVERLAP = 1024;
const QUOTED_LINES = 5;
const QUOTED_LENGTH = 200;

/** Checks a string or `RegExp`, and gives a `RegExp` that the caller's own `lastIndex` has no effect on. */
export function linePattern(value: unknown, name: string): RegExp {
  if (types.isRegExp(value)) return new RegExp(value.source, value.flags.replace('g', ''));
  if (typeof value !== 'string') throw new TypeError(misuse(name, 'a string or a RegExp', value));
  if (/[\r\n]/.test(value) || value.includes('\x1b')) {
    throw new RangeError(misuse(name, 'text within one line, with no line end or escape sequence', value));
  }
  return new RegExp(value.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
}

/**
 * Looks for the first line that matches, with its escape sequences left out. A line ends at LF, CRLF or CR. After
 * a CR it waits for the next character, so that where a line ends does not depend on how the bytes were cut.
 * A line that is drawn again by a move to its first column is tried frame by frame.
 */
export class LineSearch implements TextSink {
  /** Once it is set, later text is ignored. */
  match: RegExpExecArray | undefined;
  /** The stream offset just past the last line that has been tried, or 0. */
  triedTo = 0;

  private readonly limit: number;
  /** With `partial`: the pattern in a form that can start at any index. */
  private readonly scanner: RegExp | undefined;
  private readonly openLine = new StringBuilder();
  private openBytes = 0;
  /** The stream offset just past a CR that the text so far ends in. */
  private afterCr: number | undefined;
  /** The start of an escape sequence that the open line ends in. */
  private escape = '';
  /** With `partial`: the end of the open line. It has what is new since the last try, and the overlap. */
  private recent = '';

  /**
   * @param pattern As `linePattern` gives it.
   * @param lastLines For `notFoundError`. The searches of a command's two outputs share them.
   */
  constructor(
    private readonly pattern: RegExp,
    { partial, maxLineBytes }: WaitForOptions,
    private readonly lastLines: string[] = [],
  ) {
    this.limit = lineLimit(maxLineBytes);
    this.scanner = partial ? new RegExp(pattern.source, `${pattern.flags}g`) : undefined;
  }

  room(): number {
    return PIECE_BYTES;
  }

  take({ text, bytes, end, encoding }: DecodedPiece): void {
    const unit = unitOf(encoding);
    const start = end - bytes.length;
    if (this.match || text === '') return;
    // The same place in the text and in its bytes. CR and LF are one code unit in every encoding.
    let at = 0;
    let byteAt = 0;
    if (this.afterCr !== undefined) {
      if (text.charCodeAt(0) === LF) [at, byteAt] = [1, indexOfUnit(bytes, LF, encoding, 0) + unit];
      if (this.endLine('', at > 0 ? start + byteAt : this.afterCr)) return;
    }
    const lineEnds = /\r\n?|\n/g;
    lineEnds.lastIndex = at;
    for (let found = lineEnds.exec(text); found; found = lineEnds.exec(text)) {
      const rest = text.slice(at, found.index);
      const endsAt = indexOfUnit(bytes, text.charCodeAt(found.index), encoding, byteAt);
      this.count(endsAt - byteAt);
      at = lineEnds.lastIndex;
      byteAt = indexOfUnit(bytes, text.charCodeAt(at - 1), encoding, endsAt) + unit;
      if (found[0] === '\r' && at === text.length) {
        this.append(rest);
        this.afterCr = start + byteAt;
      } else if (this.endLine(rest, start + byteAt)) {
        return;
      }
    }
    this.count(bytes.length - byteAt);
    this.append(text.slice(at));
  }

  /** With `partial`, tries the unfinished line. Call it when all that has come has been taken. */
  tryUnfinished(): void {
    const { scanner, recent, openLine } = this;
    if (!scanner || this.match || recent === '') return;
    // Where `recent` is only the end of the line, skip its first character so that `^` cannot match there.
    const skipped = recent.length < openLine.length ? 1 : 0;
    this.recent = recent.slice(-PARTIAL_OVERLAP - 1);
    const isFound = recent.split('\r').some((frame, index) => {
      scanner.lastIndex = index === 0 ? skipped : 0;
      return frame !== '' && scanner.test(frame);
    });
    if (!isFound) return;
    const line = openLine.take();
    openLine.append(line);
    this.match = this.exec(line);
  }

  /** A gap or a failure has cut the open line off. It is not tried, as it may end in half a number. */
  interrupt(): void {
    if (this.match) return;
    if (this.afterCr !== undefined) this.endLine('', this.afterCr);
    else this.takeLine('');
  }

  /** The stream has ended cleanly, so a last line with no line end is finished. */
  end(): void {
    if (this.match || (this.openBytes === 0 && this.afterCr === undefined)) return;
    this.match = this.exec(this.takeLine(''));
  }

  notFoundError(): CatcherError {
    const lastFrames = this.lastLines.map((line) => line.split('\r').findLast(Boolean) ?? '');
    const quoted = lastFrames.map((line) =>
      line.length > QUOTED_LENGTH ? `${line.slice(0, QUOTED_LENGTH).toWellFormed()}…` : line,
    );
    const seen = quoted.length > 0 ? `Its last lines were:\n  ${quoted.join('\n  ')}` : 'No text came.';
    const message = `The stream ended before a line matched ${this.pattern}. ${seen}`;
    return new CatcherError('ERR_UNEXPECTED_END', message);
  }

  private count(bytes: number): void {
    this.openBytes += bytes;
    if (this.openBytes > this.limit) throw lineTooLongError(this.limit);
  }

  private append(text: string): void {
    const raw = this.escape + text;
    const visible = withReturns(raw);
    this.escape = unfinishedEscape(raw);
    this.openLine.append(visible);
    if (this.scanner) this.recent += visible;
  }

  /** Says whether the line matches. */
  private endLine(rest: string, end: number): boolean {
    this.triedTo = end;
    this.match = this.exec(this.takeLine(rest));
    return this.match !== undefined;
  }

  private takeLine(rest: string): string {
    const visible = withReturns(this.escape + rest);
    const line = this.openLine.length > 0 ? this.openLine.take() + visible : visible;
    this.openBytes = 0;
    this.afterCr = undefined;
    this.escape = this.recent = '';
    if (line !== '' && this.lastLines.push(line) > QUOTED_LINES) this.lastLines.shift();
    return line;
  }

  private execFrames(frames: string[]): RegExpExecArray | undefined {
    for (const frame of frames.length > 0 ? frames : ['']) {
      const match = this.exec(frame);
      if (match) return match;
    }
    return undefined;
  }

  private exec(line: string): RegExpExecArray | undefined {
    if (line.includes('\r')) return this.execFrames(line.split('\r').filter(Boolean));
    // A sticky pattern remembers where it last matched.
    this.pattern.lastIndex = 0;
    return this.pattern.exec(line) ?? undefined;
  }
}
