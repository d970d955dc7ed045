import { isAscii } from 'node:buffer';
import { endianness } from 'node:os';
import { type Charset, type Decoded, NO_BYTES, REPLACEMENT } from './charset.js';
import { CodeTable } from './code-table.js';

/** A code page with one byte for each character. */
export class SingleByte implements Charset {
  private static readonly known = new Map<string, SingleByte>();

  readonly unit = 1;
  private readonly units: Uint16Array;

  private constructor(table: CodeTable) {
    this.units = Uint16Array.from({ length: 256 }, (_, byte) =>
      byte < 0x80 ? byte : (table.get(byte) ?? REPLACEMENT).charCodeAt(0),
    );
  }

  static of(encoding: string): SingleByte {
    const charset = SingleByte.known.get(encoding) ?? new SingleByte(CodeTable.of(encoding));
    SingleByte.known.set(encoding, charset);
    return charset;
  }

  decode(bytes: Buffer, fatal: boolean): Decoded {
    if (isAscii(bytes)) return { text: bytes.toString('latin1'), length: bytes.length, bad: false };
    const { units } = this;
    const output = new Uint16Array(bytes.length);
    for (let at = 0; at < bytes.length; at++) output[at] = units[bytes[at]];
    const utf16 = Buffer.from(output.buffer);
    const text = (endianness() === 'BE' ? utf16.swap16() : utf16).toString('utf16le');
    const badAt = fatal ? text.indexOf(REPLACEMENT) : -1;
    if (badAt < 0) return { text, length: bytes.length, bad: false };
    return { text: text.slice(0, badAt), length: badAt, bad: true };
  }

  measure(): number {
    return 1;
  }

  fromBoundary(): Buffer {
    return NO_BYTES;
  }
}
