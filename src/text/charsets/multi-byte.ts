import { isAscii } from 'node:buffer';
import { type Charset, type Decoded, isLineEnd, NO_BYTES, REPLACEMENT, within } from './charset.js';
import { CodeTable } from './code-table.js';

/** How many bytes the sequence at `at` should have, judging by those that are there. */
type SequenceLength = (bytes: Buffer, at: number) => number;

const HEADER_BYTES = 8;

const isLead = (byte: number): boolean => within(byte, 0x81, 0xfe);
const isDigit = (byte: number): boolean => within(byte, 0x30, 0x39);
const isEucJp = (byte: number): boolean => within(byte, 0xa1, 0xfe);
const oneOrTwo: SequenceLength = (bytes, at) => (isLead(bytes[at]) ? 2 : 1);

const WIDTHS: Record<string, SequenceLength> = {
  big5: oneOrTwo,
  'euc-kr': oneOrTwo,
  shift_jis: (bytes, at) => (within(bytes[at], 0x81, 0x9f) || within(bytes[at], 0xe0, 0xfc) ? 2 : 1),
  'euc-jp': (bytes, at) => {
    if (bytes[at] === 0x8f) return isEucJp(bytes[at + 1]) ? 3 : 2;
    return bytes[at] === 0x8e || isEucJp(bytes[at]) ? 2 : 1;
  },
  gb18030: (bytes, at) => {
    if (!isLead(bytes[at]) || !isDigit(bytes[at + 1])) return oneOrTwo(bytes, at);
    return isLead(bytes[at + 2] ?? 0x81) && isDigit(bytes[at + 3] ?? 0x30) ? 4 : 1;
  },
};

export function isMultiByte(encoding: string): boolean {
  return encoding in WIDTHS || encoding === 'iso-2022-jp';
}

/**
 * A legacy Chinese, Japanese or Korean encoding. `TextDecoder` cannot decode it in bulk for us: it does not
 * say where a bad byte is or where a character ends, and it has faults that `CodeTable` corrects.
 */
export class MultiByte implements Charset {
  readonly unit = 1;
  protected readonly table: CodeTable;
  /** The text of what was last measured, or `null` for a bad sequence. */
  protected character: string | null = null;
  /** A byte below 0x80 at the start of a character is that ASCII character. */
  protected extendsAscii = true;
  private readonly width: SequenceLength;

  constructor(private readonly encoding: string) {
    this.table = CodeTable.of(encoding);
    this.width = WIDTHS[encoding];
  }

  decode(bytes: Buffer, fatal: boolean, last: boolean): Decoded {
    const { extendsAscii } = this;
    if (extendsAscii && isAscii(bytes))
      return { text: bytes.toString('latin1'), length: bytes.length, bad: false };
    // As UTF-16, in which no character has more code units than it had bytes.
    const output = Buffer.allocUnsafe(2 * bytes.length);
    let written = 0;
    let at = 0;
    let bad = false;
    while (at < bytes.length) {
      if (extendsAscii && bytes[at] < 0x80) {
        output[written++] = bytes[at++];
        output[written++] = 0;
        continue;
      }
      const length = this.measure(bytes, at);
      if (length === 0 && !last) break;
      const character = length === 0 ? null : this.character;
      bad = fatal && character === null;
      if (bad) break;
      const text = character ?? REPLACEMENT;
      for (let index = 0; index < text.length; index++) {
        const unit = text.charCodeAt(index);
        output[written++] = unit;
        output[written++] = unit >> 8;
      }
      at = length === 0 ? bytes.length : at + length;
    }
    return { text: output.toString('utf16le', 0, written), length: at, bad };
  }

  measure(bytes: Buffer, at: number): number {
    const length = this.width(bytes, at);
    if (at + length > bytes.length) return 0;
    let code = bytes[at];
    for (let index = 1; index < length; index++) code = code * 256 + bytes[at + index];
    this.character = code < 0x80 ? String.fromCharCode(code) : this.table.get(code);
    // A bad sequence does not swallow the ASCII character that showed it to be bad.
    const endsInAscii = (length === 2 || length === 3) && bytes[at + length - 1] < 0x80;
    return this.character === null && endsInAscii ? length - 1 : length;
  }

  fromBoundary(before: Buffer, distance: number): Buffer | undefined {
    // A NUL just before suggests a binary header, such as a length, whose last byte only looks like a lead.
    if (before.includes(0, -HEADER_BYTES)) return NO_BYTES;
    // A byte below 0x80 is a whole character or the end of one, except for a digit in GB18030.
    const end = before.findLastIndex(
      (byte) => byte < 0x80 && !(this.encoding === 'gb18030' && isDigit(byte)),
    );
    return end >= 0 || before.length === distance ? before.subarray(end + 1) : undefined;
  }
}

const ESCAPE = 0x1b;
const SHIFT_OUT = 0x0e;
const SHIFT_IN = 0x0f;
type ShiftMode = 'ascii' | 'roman' | 'katakana' | 'kanji';
const MODES: Record<string, ShiftMode | undefined> = {
  '(B': 'ascii',
  '(J': 'roman',
  '(I': 'katakana',
  '$@': 'kanji',
  $B: 'kanji',
};
const ROMAN: Record<string, string | undefined> = { '\\': '¥', '~': '‾' };

/** The characters of EUC-JP in seven bits, with escape sequences that say what the bytes after them mean. */
export class Iso2022Jp extends MultiByte {
  protected override extendsAscii = false;
  private mode: ShiftMode = 'ascii';

  constructor() {
    super('euc-jp');
  }

  override measure(bytes: Buffer, at: number): number {
    const byte = bytes[at];
    this.character = null;
    if (byte === ESCAPE) return this.escape(bytes, at);
    if (byte >= 0x80 || byte === SHIFT_OUT || byte === SHIFT_IN) return 1;
    // A writer should go back to ASCII before a line ends. Node forgives one that does not.
    if (isLineEnd(byte) && this.mode !== 'roman') this.mode = 'ascii';
    if (this.mode === 'kanji') return this.kanji(bytes, at);
    const ascii = String.fromCharCode(byte);
    if (this.mode === 'katakana') this.character = this.table.get(0x8e80 + byte);
    else this.character = (this.mode === 'roman' && ROMAN[ascii]) || ascii;
    return 1;
  }

  override fromBoundary(before: Buffer): Buffer {
    const at = before.lastIndexOf(ESCAPE);
    return at < 0 ? NO_BYTES : before.subarray(at);
  }

  shiftSequence(): Buffer {
    return Buffer.from(`\x1b${Object.keys(MODES).find((name) => MODES[name] === this.mode)}`);
  }

  private escape(bytes: Buffer, at: number): number {
    const name = String.fromCharCode(bytes[at + 1], bytes[at + 2]);
    if (at + 1 < bytes.length && name[0] !== '(' && name[0] !== '$') return 1;
    if (at + 3 > bytes.length) return 0;
    const mode = MODES[name];
    if (!mode) return 1;
    this.mode = mode;
    this.character = '';
    return 3;
  }

  private kanji(bytes: Buffer, at: number): number {
    if (!within(bytes[at], 0x21, 0x7e)) return 1;
    if (at + 1 === bytes.length) return 0;
    if (!within(bytes[at + 1], 0x21, 0x7e)) return 1;
    this.character = this.table.get(0x8080 + bytes.readUInt16BE(at));
    return 2;
  }
}
