import { types } from 'node:util';
import { integerOrInfinity, kind, milliseconds } from '../../checks.js';
import { CatcherError } from '../../errors.js';
import { signalOrNull } from '../checks.js';

/** The options of `Recording.record`. */
export interface RecordOptions {
  /** The most bytes to take, a command's stderr included. More is an `ERR_FULL`. Default: 64 MiB. */
  maxBytes?: number | undefined;
  /** The names of a response's headers to keep, besides `content-type`. */
  headers?: readonly string[] | undefined;
  /**
   * Secrets. Each match becomes as many `*` bytes, in both outputs, in headers and in errors. `undefined` and `''`,
   * as from a variable that is not set, are refused only when something is recorded.
   *
   * @example
   * { redact: [process.env.API_KEY, /(?<="token":")[^"]+/] }
   */
  redact?: readonly (string | RegExp | undefined)[] | undefined;
  /** Once a child has exited, the ms to wait for a descendant that still holds its stdout. Default: no limit. */
  drainTimeout?: number | undefined;
  /** Aborting cancels the source, and rejects. */
  signal?: AbortSignal | null | undefined;
}

export const MAX_BYTES: number = 64 * 2 ** 20;

export const RECORD_CHECKS = {
  maxBytes: integerOrInfinity(1),
  headers: kind<readonly string[]>(
    "an array of headers' names",
    (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
  ),
  redact: (value: unknown): RecordOptions['redact'] => {
    if (Array.isArray(value) && value.every(isSecret)) return [...value];
    // The usual message would show the value.
    throw new TypeError('redact must be an array of strings and RegExps.');
  },
  drainTimeout: milliseconds,
  signal: signalOrNull,
};

function isSecret(value: unknown): boolean {
  return value === undefined || typeof value === 'string' || types.isRegExp(value);
}

export function tooMuchToRecord(limit: number): CatcherError {
  const message = `The source has more than maxBytes (${limit}) to record. Raise maxBytes, or end it sooner.`;
  return new CatcherError('ERR_FULL', message, { limit });
}
