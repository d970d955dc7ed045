import { inspect, types } from 'node:util';

/** The `code` of a `CatcherError`. */
export type CatcherErrorCode =
  | 'ERR_CLOSED'
  | 'ERR_RELEASED'
  | 'ERR_OVERRUN'
  | 'ERR_EVICTED'
  | 'ERR_FULL'
  | 'ERR_TOO_MANY_READERS'
  | 'ERR_TOO_LONG'
  | 'ERR_WOULD_BLOCK'
  | 'ERR_TIMEOUT'
  | 'ERR_UNEXPECTED_END'
  | 'ERR_INVALID_TEXT'
  | 'ERR_SOURCE_FAILED'
  | 'ERR_STORAGE'
  | 'ERR_NOT_FOUND'
  | 'ERR_EXISTS';

type Details = Partial<Omit<CatcherError, 'name' | 'message' | 'stack' | 'code'>>;

/** What a stream has failed with. It may be any error, so it has a command's fields only if a command failed. */
export interface Failure extends Error, Pick<CatcherError, 'exitCode' | 'signal' | 'stderr' | 'timedOut'> {
  /** A `CatcherErrorCode`, or another error's code, such as `'ENOENT'`. A `DOMException`'s is really a number. */
  readonly code?: string;
}

const BRAND: symbol = Symbol.for('bytecatcher.error');

/**
 * A run-time condition, told apart by `code`. Misuse throws `TypeError` or `RangeError` instead.
 *
 * @example
 * if (error instanceof CatcherError && error.code === 'ERR_OVERRUN') console.warn(`lost ${error.lost}`);
 */
export class CatcherError extends Error {
  /** Which condition it is. Codes stay the same between releases, and messages may not. */
  readonly code: CatcherErrorCode;
  /** `ERR_RELEASED`: the first offset still held. */
  declare readonly oldest?: number;
  /** `ERR_OVERRUN`, and `ERR_EVICTED` from a `Fanout`: how many bytes or items the reader missed. */
  declare readonly lost?: number;
  /** `ERR_FULL`, `ERR_TOO_LONG`, `ERR_TOO_MANY_READERS`: the limit that was met. */
  declare readonly limit?: number;
  /** `ERR_INVALID_TEXT`: the stream offset of the first byte that does not decode. */
  declare readonly offset?: number;
  /** `ERR_SOURCE_FAILED`: a child's exit code, or `null` if a signal ended it. */
  declare readonly exitCode?: number | null;
  /** `ERR_SOURCE_FAILED`: the signal that ended a child. */
  declare readonly signal?: NodeJS.Signals | null;
  /** `ERR_SOURCE_FAILED`: the last 64 KiB of a child's piped stderr. */
  declare readonly stderr?: string;
  /** `ERR_SOURCE_FAILED`: `true` if the `timeout` of `Catcher.spawn` stopped the command. */
  declare readonly timedOut?: boolean;
  /** From `download`: the HTTP status that ended it. */
  declare readonly status?: number;

  /** @param details The `cause`, and the fields that go with `code`. */
  constructor(code: CatcherErrorCode, message: string, details: Details = {}) {
    const { cause, ...fields } = details;
    super(message, 'cause' in details ? { cause } : undefined);
    this.code = code;
    Object.assign(this, fields);
  }
}

Object.defineProperties(CatcherError.prototype, {
  name: { value: 'CatcherError', writable: true, configurable: true },
  [BRAND]: { value: true },
});

// A program may load both the ESM and the CommonJS build. With the brand, `instanceof` accepts the errors of both.
Object.defineProperty(CatcherError, Symbol.hasInstance, {
  value(this: unknown, value: unknown): boolean {
    if (this !== CatcherError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  },
});

/** A short rendering of any value, for an error message. */
export function describe(value: unknown): string {
  const text = inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
  return text.length > 100 ? `${text.slice(0, 100)}…` : text;
}

/** Whether `value` is of the web platform's class `name`, whichever realm or DOM library made it. */
export function hasTag(value: unknown, name: string): boolean {
  return (value as { [Symbol.toStringTag]?: unknown } | null | undefined)?.[Symbol.toStringTag] === name;
}

/** Also of another realm: under Jest, the errors that Node makes are not instances of the global `Error`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value) || hasTag(value, 'DOMException');
}

/** What readers get for a thrown value or an abort reason: an `Error` as it is, anything else wrapped. */
export function toFailure(reason: unknown): Error {
  if (isError(reason)) return reason;
  const why = reason === undefined ? 'no reason given' : describe(reason);
  const message = `The stream failed or was aborted before its end (${why}), so what was read is incomplete.`;
  return new CatcherError('ERR_SOURCE_FAILED', message, { cause: reason });
}

/** @param what The thing that is closed, such as `'cursor'`. */
export function closedError(what: string, details?: Details): CatcherError {
  return new CatcherError('ERR_CLOSED', `The ${what} is closed. Finish using it before it closes.`, details);
}

/** @param who The writing side that left without `end()`, such as `'writer'`. */
export function abandonedError(who: string): CatcherError {
  return new CatcherError(
    'ERR_SOURCE_FAILED',
    `The ${who} went away before the end: it was disposed, released or collected, or its thread stopped. ` +
      'What was read is incomplete; a complete stream finishes with end().',
  );
}

/** @param why What only this thread could bring about. */
export function wouldBlockError(why: string): CatcherError {
  return new CatcherError(
    'ERR_WOULD_BLOCK',
    `A sync call would block its own thread forever: ${why}. Use the async form, or call from another thread.`,
  );
}

/** @param option The option that set the limit, such as `'maxCursors'`. */
export function tooManyReadersError(option: string, limit: number): CatcherError {
  const message = `All ${limit} reader slots are in use. Close a reader, or raise ${option}.`;
  return new CatcherError('ERR_TOO_MANY_READERS', message, { limit });
}
