// A stream's failure as the JSON that Redis holds.

import { cutTo, fromPlainError, toPlainError } from '../plain-error.js';

const MAX_CHARS = 64 * 1024;

export function encodeFailure(error: Error): string {
  return JSON.stringify(toPlainError(error, cutTo(MAX_CHARS)));
}

/** `undefined` if `json` is no failure. */
export function decodeFailure(json: string): Error | undefined {
  try {
    const plain = JSON.parse(json);
    return typeof plain.message === 'string' ? fromPlainError(plain) : undefined;
  } catch {
    return undefined;
  }
}
