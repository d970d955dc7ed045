import { isUtf8 } from 'node:buffer';
import { characterSize } from '../file/quote.js';

const STAR = 0x2a;
/** A control character, which stands in for a byte that is not UTF-8 while a `RegExp` searches. */
const SUBSTITUTE = 0x1a;
/** Where a secret may have been cut short, any piece of it that is this long is hidden too. */
const PIECE_BYTES = 12;

type Pattern = Buffer | RegExp;

/** The strings and `RegExp`s of the option `redact`. */
export class Secrets {
  private readonly patterns: Pattern[] = [];
  private readonly pieces: Buffer[] = [];
  private longest = 0;

  /** It skips `undefined` and `''`, which `checkAllSet` refuses. */
  constructor(private readonly given: readonly (string | RegExp | undefined)[] = []) {
    for (const secret of given) {
      if (typeof secret === 'object') {
        this.patterns.push(new RegExp(secret.source, `${secret.flags.replace(/[gy]/g, '')}g`));
      } else if (secret) {
        for (const form of formsOf(secret)) this.addString(Buffer.from(form));
      }
    }
  }

  get isEmpty(): boolean {
    return this.patterns.length === 0;
  }

  /** A variable with a mistyped name must not let its secret into a file. */
  checkAllSet(): void {
    const index = this.given.findIndex((secret) => !secret);
    if (index < 0) return;
    const what = this.given[index] === '' ? 'empty' : 'undefined';
    throw new TypeError(
      `redact[${index}] is ${what}, so it would hide nothing. To record, set the variable that it comes from.`,
    );
  }

  /**
   * A copy with stars for the secrets. All are looked for in the original, so that they may overlap.
   *
   * @param mayBeCut The bytes may start or stop in the middle of a secret.
   */
  hideInBytes(bytes: Buffer, mayBeCut = false): Buffer {
    const copy = Buffer.from(bytes);
    overwrite(copy, bytes, this.patterns);
    if (mayBeCut && this.longest > 0) {
      overwrite(copy, bytes.subarray(0, this.longest), this.pieces);
      overwrite(copy.subarray(-this.longest), bytes.subarray(-this.longest), this.pieces);
    }
    return copy;
  }

  areIn(bytes: Buffer): boolean {
    return !this.isEmpty && !this.hideInBytes(bytes).equals(bytes);
  }

  /** For a message, which may quote any part of a secret. */
  readonly hideInText = (text: string): string => {
    if (this.isEmpty) return text;
    const [bytes, copy] = [Buffer.from(text), Buffer.from(text)];
    overwrite(copy, bytes, [...this.patterns, ...this.pieces]);
    return copy.toString();
  };

  /** A header has one character for each byte, and the bytes may be Latin-1 or UTF-8. */
  hideInHeader(value: string): string {
    const bytes = Buffer.from(value, 'latin1');
    return isUtf8(bytes) ? this.hideInBytes(bytes).toString('latin1') : this.hideInText(value);
  }

  private addString(bytes: Buffer): void {
    this.patterns.push(bytes);
    this.longest = Math.max(this.longest, bytes.length);
    for (let end = PIECE_BYTES; end <= bytes.length; end++)
      this.pieces.push(bytes.subarray(end - PIECE_BYTES, end));
  }
}

/** A key that was read from a file ends in a newline, which a header drops. A server may echo it in JSON or a URL. */
function formsOf(secret: string): Set<string> {
  const trimmed = secret.trim() || secret;
  const inJson = JSON.stringify(trimmed).slice(1, -1);
  // The round trip mends a lone surrogate, for which `encodeURIComponent` would throw.
  const inUrl = encodeURIComponent(Buffer.from(trimmed).toString());
  return new Set([secret, trimmed, inJson, inJson.replaceAll('/', '\\/'), inUrl]);
}

/** Writes stars into `target` wherever `source` matches. */
function overwrite(target: Buffer, source: Buffer, patterns: Pattern[]): void {
  let text: string | undefined;
  for (const pattern of patterns) {
    if (pattern instanceof RegExp) {
      text ??= toSameLengthText(source);
      for (const [start, end] of byteRanges(text, pattern)) target.fill(STAR, start, end);
      continue;
    }
    for (let at = source.indexOf(pattern); at >= 0; at = source.indexOf(pattern, at + 1)) {
      target.fill(STAR, at, at + pattern.length);
    }
  }
}

/** Decodes UTF-8. A bad byte becomes a character of one byte, since U+FFFD would shift the offsets after it. */
function toSameLengthText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const valid = Buffer.from(bytes);
  for (let at = 0; at < bytes.length; ) {
    const size = bytes[at] < 0x80 ? 1 : characterSize(bytes, at);
    if (size === 0) valid[at] = SUBSTITUTE;
    at += size || 1;
  }
  return valid.toString();
}

function* byteRanges(text: string, pattern: RegExp): Generator<[start: number, end: number]> {
  // Without the flag `u`, a match can begin or end between the two halves of a character.
  const splitsPair = (index: number): number => Number((text.charCodeAt(index) & 0xfc00) === 0xdc00);
  let [index, offset] = [0, 0];
  const offsetOf = (next: number): number => {
    offset += Buffer.byteLength(text.slice(index, next));
    index = Math.max(index, next);
    return offset;
  };
  for (const { index: start, 0: match } of text.matchAll(pattern)) {
    const end = start + match.length;
    if (match) yield [offsetOf(start - splitsPair(start)), offsetOf(end + splitsPair(end))];
  }
}
