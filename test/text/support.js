import { Catcher } from 'bytecatcher';
import { pieces } from '../support/bytes.js';

export const raw = (text) => Buffer.from(text, 'latin1');
export const hex = (digits) => Buffer.from(digits, 'hex');
export const utf8 = (text) => Buffer.from(text);
export const le = (text) => Buffer.from(text, 'utf16le');
export const be = (text) => le(text).swap16();

export const invalid = (offset) => `ERR_INVALID_TEXT ${offset}`;
export const summary = (error) =>
  `${error.code ?? error.message} ${error.offset ?? error.limit ?? ''}`.trim();

/** A catcher that gets and keeps `bytes` in pieces of `size`, and then fails with `error` if there is one. */
export function catcherOf(bytes, size = Infinity, { error, ...options } = {}) {
  function* source() {
    yield* pieces(bytes, size);
    if (error) throw error;
  }
  const growth = size < Infinity ? { kind: 'constant', size } : undefined;
  return Catcher.from(source(), { growth, readAhead: 0, ...options });
}

/** A cursor on a stream that has `text` so far, and stays open. */
export function waitingAfter(text, options, cursorOptions) {
  const { catcher, writer } = Catcher.withWriter(options);
  const cursor = catcher.cursor(cursorOptions);
  if (text !== '') writer.tryWrite(raw(text));
  return { catcher, cursor, writer };
}

/** The lines, and then a summary of the error if there is one. */
export async function linesOf(cursor, options) {
  const all = [];
  try {
    for await (const line of cursor.lines(options)) all.push(line);
  } catch (error) {
    all.push(summary(error));
  }
  return all;
}

const CHARACTERS = ['a', 'bc', ' ', '\n', 'é', '€', '一', 'あ', '😀', '\u0a0a', '\ufffd'];

export const randomText = (random, most) =>
  Array.from({ length: random.int(0, most) }, () => random.pick(CHARACTERS)).join('');

/** Each is a name, a function that encodes, its byte-order mark, and the `encoding` to read it with. */
export const UNICODE = [
  ['UTF-8', utf8, '', undefined],
  ['marked UTF-8', utf8, '\ufeff', undefined],
  ['marked UTF-16LE', le, '\ufeff', undefined],
  ['marked UTF-16BE', be, '\ufeff', 'utf-16'],
  ['named UTF-16LE', le, '', 'utf-16le'],
  ['named UTF-16BE', be, '', 'utf-16be'],
];

/** Each character of `text`, with the offsets of its bytes when it follows `mark`. */
export function charactersOf(text, encode, mark) {
  let to = encode(mark).length;
  return [...text].map((character) => {
    const from = to;
    to += encode(character).length;
    return { character, from, to };
  });
}

export const joined = (characters) => characters.map(({ character }) => character).join('');
