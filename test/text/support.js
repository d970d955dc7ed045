import { Catcher } from 'bytecatcher';
import { pieces } from '../support/bytes.js';

export const raw = (text) => Buffer.from(text, 'latin1');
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
