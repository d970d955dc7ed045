// biome-ignore-all lint/suspicious/noControlCharactersInRegex: This file is about them.
import { ESCAPE_SEQUENCE, withoutEscapes } from './escapes.js';

/** An escape sequence or a control character, or else one character of text. */
const TOKEN = new RegExp(`(${ESCAPE_SEQUENCE}|[\\0-\\x08\\n-\\x1f\\x7f])|.`, 'gsu');
const TEXT = /[^\0-\x08\n-\x1f\x7f]/;
/** A move along the line, or erasing. */
const COMMAND = /^\x1b\[(\d*)([CDGJK])$/;
/** What can change text that is already there. Erasing to the right cannot, unless one of these came first. */
const CHANGES_TEXT = /\x08|\x1b\[(?:\d*[CDG]|[12][JK])/;

// These three bound the memory of a line that is redrawn for ever, and of `ESC [ 999999999 C`.
/** A longer line wraps, as on a terminal, and the cursor cannot go back to the rows above. */
const MAX_COLUMNS = 4096;
const MAX_BLANK_COLUMNS = 256;
const MAX_ESCAPES_LENGTH = 4096;

/** What a terminal shows of one line. A frame is the part of the line between two CRs. */
export class RedrawnLine {
  /** The last frame that had text, for as long as nothing has changed it. Most lines need no more. */
  private frame = '';
  private row: TerminalRow | undefined;

  draw(frame: string): void {
    if (frame === '') return;
    if (!CHANGES_TEXT.test(frame) && TEXT.test(withoutEscapes(frame))) {
      this.frame = frame;
      this.row = undefined;
      return;
    }
    if (!this.row) {
      this.row = new TerminalRow();
      this.row.draw(this.frame);
    }
    this.row.draw(frame);
  }

  /** Gives the line, and starts the next. */
  take(): string {
    const line = this.row?.toString() ?? this.frame;
    this.frame = '';
    this.row = undefined;
    return line;
  }
}

/** Carries out backspaces, moves and erasing, with one column for each code point. Other sequences are kept. */
class TerminalRow {
  private rowsAbove: string[] = [];
  private characters: string[] = [];
  /** The sequences before each character. They outlast it, or overwriting a reset would leave a colour on. */
  private escapes: string[] = [];
  /** The sequences since the last character. */
  private pending = '';
  private column = 0;

  draw(frame: string): void {
    this.column = 0;
    let atReturn = true;
    for (const [token, control] of frame.matchAll(TOKEN)) {
      if (control) {
        this.control(control);
        continue;
      }
      // Text straight after a CR replaces the whole line, so a short frame leaves nothing of a longer one.
      if (atReturn && this.column === 0) this.clear();
      atReturn = false;
      this.write(token);
    }
  }

  toString(): string {
    return this.rowsAbove.join('') + this.lastRow() + this.pending;
  }

  private lastRow(): string {
    return this.characters.map((character, at) => this.escapes[at] + character).join('');
  }

  private write(character: string): void {
    if (this.column === MAX_COLUMNS) {
      this.rowsAbove.push(this.lastRow());
      this.characters = [];
      this.escapes = [];
      this.column = 0;
    }
    const { characters, escapes, column } = this;
    while (characters.length <= column) {
      characters.push(' ');
      escapes.push('');
    }
    characters[column] = character;
    escapes[column] = joinEscapes(escapes[column], this.pending);
    this.pending = '';
    this.column++;
  }

  private control(token: string): void {
    const [, digits, command] = COMMAND.exec(token === '\b' ? '\x1b[D' : token) ?? [];
    const number = Number(digits);
    if (command === undefined) this.pending = joinEscapes(this.pending, token);
    else if (command === 'C') this.moveTo(this.column + (number || 1));
    else if (command === 'D') this.moveTo(this.column - (number || 1));
    else if (command === 'G') this.moveTo(number - 1);
    else this.erase(number);
  }

  private moveTo(column: number): void {
    this.column = Math.max(0, Math.min(column, Math.max(this.characters.length, MAX_BLANK_COLUMNS)));
  }

  /** @param part 0 for the right of the cursor, 1 for its left, and 2 for both. */
  private erase(part: number): void {
    if (part === 0) this.eraseFrom(this.column);
    else if (part === 1) this.characters.fill(' ', 0, this.column + 1);
    else if (part === 2) this.eraseFrom(0);
  }

  private eraseFrom(column: number): void {
    // A frame that was too long for one row is erased whole, as its writer meant it to be.
    if (column === 0) this.rowsAbove = [];
    this.characters.splice(column);
    this.pending = joinEscapes(this.escapes.splice(column).join(''), this.pending);
  }

  private clear(): void {
    this.rowsAbove = [];
    this.characters = [];
    this.escapes = [];
  }
}

function joinEscapes(older: string, newer: string): string {
  return older.length > MAX_ESCAPES_LENGTH && newer !== '' ? newer : older + newer;
}
