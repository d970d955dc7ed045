/** The rules of one encoding. Only ISO-2022-JP remembers anything between calls. */
export interface Charset {
  /** The size of a code unit. CR and LF are one unit each, and never part of another character. */
  readonly unit: 1 | 2;

  /**
   * Decodes the whole characters at the start of `bytes`.
   * @param fatal Stop before a bad sequence, instead of putting U+FFFD for it.
   * @param last No more bytes follow, so an unfinished character is a bad sequence.
   */
  decode(bytes: Buffer, fatal: boolean, last: boolean): Decoded;

  /** The length of the character or bad sequence at `at`, or 0 if it takes more bytes to tell. */
  measure(bytes: Buffer, at: number): number;

  /**
   * The end of `before`, from a byte that surely starts a character, or `undefined` if there is none.
   * @param distance How far the end of `before` is from the start of the text.
   */
  fromBoundary(before: Buffer, distance: number): Buffer | undefined;

  /** For ISO-2022-JP: the escape sequence that brings a new decoder into the mode that this one is in. */
  shiftSequence?(): Buffer;
}

export interface Decoded {
  text: string;
  /** How many bytes the text stands for. */
  length: number;
  /** A bad sequence follows them. */
  bad: boolean;
}

export const LF = 0x0a;
export const CR = 0x0d;
export const REPLACEMENT = '\ufffd';
export const NO_BYTES: Buffer = Buffer.alloc(0);

export function isLineEnd(unit: number): boolean {
  return unit === LF || unit === CR;
}

export function within(byte: number, low: number, high: number): boolean {
  return byte >= low && byte <= high;
}
