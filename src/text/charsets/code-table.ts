import { TextDecoder } from 'node:util';
import { REPLACEMENT, within } from './charset.js';

/**
 * The characters of a legacy encoding, as the WHATWG Encoding Standard has them. They are learnt from
 * `TextDecoder` one at a time, as they are met. Node's follows other tables in places, and not the same ones
 * in each version, so those places are corrected here, or refused where that would take a large table.
 */
export class CodeTable {
  private static readonly tables = new Map<string, CodeTable>();

  private decoder: TextDecoder | undefined;
  private readonly known: Map<number, string | null>;
  private extraHangul: string[] | undefined;

  private constructor(private readonly encoding: string) {
    const runs = Object.entries(CORRECTIONS[encoding] ?? {});
    this.known = new Map(
      runs.flatMap(([code, run]) => [...run].map((character, at) => [Number(code) + at, character] as const)),
    );
  }

  static of(encoding: string): CodeTable {
    const table = CodeTable.tables.get(encoding) ?? new CodeTable(encoding);
    CodeTable.tables.set(encoding, table);
    return table;
  }

  /** @param code The bytes of a sequence that is not ASCII, as one big-endian number. */
  get(code: number): string | null {
    if (code >= FIRST_UNLISTED_GB18030) return supplementary(code);
    let character = this.known.get(code);
    if (character === undefined) {
      character = this.learn(code);
      this.known.set(code, character);
    }
    return character;
  }

  private learn(code: number): string | null {
    const { encoding } = this;
    if (encoding === 'binary' || encoding === 'windows-1252') return String.fromCharCode(code);
    if (encoding === 'euc-kr' && code > 0xff && (code < 0xa100 || (code & 0xff) < 0xa1))
      return this.hangul(code);
    // Node has some of IBM's additions in these two stretches, which the standard leaves empty.
    if (encoding === 'euc-jp' && (within(code, 0x8ee0, 0x8eff) || code >= 0x8ff3a1)) return null;
    this.decoder ??= new TextDecoder(encoding, { ignoreBOM: true });
    const text = this.decoder.decode(Buffer.from(code.toString(16), 'hex'));
    return text.includes(REPLACEMENT) || INVENTED[encoding]?.test(text) ? null : text;
  }

  /** Windows gives the syllables that EUC-KR lacks the codes below EUC-KR's own, in the order of Unicode. */
  private hangul(code: number): string | null {
    if (!this.extraHangul) {
      const listed = new Set<string | null>();
      for (let at = 0; at < 25 * 94; at++)
        listed.add(this.get(0xb0a1 + 256 * Math.floor(at / 94) + (at % 94)));
      const all = Array.from({ length: 11_172 }, (_, at) => String.fromCharCode(0xac00 + at));
      this.extraHangul = all.filter((syllable) => !listed.has(syllable));
    }
    const lead = code >> 8;
    const trail = code & 0xff;
    if (!within(trail, 0x41, 0x5a) && !within(trail, 0x61, 0x7a) && !within(trail, 0x81, 0xfe)) return null;
    const column = trail - (trail > 0x80 ? 0x4d : trail > 0x60 ? 0x47 : 0x41);
    const row = lead < 0xa1 ? 178 * (lead - 0x81) : 178 * 32 + 84 * (lead - 0xa1);
    return this.extraHangul[row + column] ?? null;
  }
}

/** Runs of characters that Node lacks or gets wrong, each by its first code. */
const CORRECTIONS: Record<string, Record<number, string> | undefined> = {
  'windows-1252': { 128: '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ' },
  cp437: {
    128: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐',
    192: '└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\xa0',
  },
  cp850: {
    128: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐',
    192: '└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\xad±‗¾¶§÷¸°¨·¹³²■\xa0',
  },
  'windows-1255': { 202: '\u05ba' },
  'koi8-u': { 174: 'ў', 190: 'Ў' },
  shift_jis: { 128: '\x80' },
  'euc-kr': { 41702: '€®' },
  big5: { 41920: '␀␁␂␃␄␅␆␇␈␉␊␋␌␍␎␏␐␑␒␓␔␕␖␗␘␙␚␛␜␝␞␟␡', 63998: '￭' },
  // This code really means U+FFFD, which `learn` would take for a bad sequence.
  gb18030: { 2217845815: REPLACEMENT },
};

const CONTROL_OR_PRIVATE = /[\x80-\x9f\ue000-\uf8ff]/;

/** What Node makes up for bytes that mean nothing, and for the Hong Kong characters of Big5, which it lacks. */
const INVENTED: Record<string, RegExp | undefined> = {
  'windows-874': /[\ue000-\uf8ff]/,
  'windows-1253': /\xaa/,
  'euc-jp': CONTROL_OR_PRIVATE,
  'euc-kr': CONTROL_OR_PRIVATE,
  big5: CONTROL_OR_PRIVATE,
};

/** From here on GB18030 has a million codes, too many to remember. They count up from U+10000 at 0x90308130. */
const FIRST_UNLISTED_GB18030 = 0x85308130;

function supplementary(code: number): string | null {
  const high = ((code >>> 24) - 0x90) * 10 + ((code >>> 16) & 0xff) - 0x30;
  const index = (high * 126 + ((code >>> 8) & 0xff) - 0x81) * 10 + (code & 0xff) - 0x30;
  return within(index, 0, 0xfffff) ? String.fromCodePoint(0x10000 + index) : null;
}
