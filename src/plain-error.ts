// The one way in which an error is copied: to another thread, to Redis and into a recording.
// The last two store it as JSON, so a field may be added here, and never changed or taken away.

import { CatcherError, type CatcherErrorCode, describe, isError, toFailure } from './errors.js';

/** What a copy keeps beside the name, the message and the cause: Node's fields, then those of a `CatcherError`. */
export const ERROR_FIELDS = [
  'code',
  'errno',
  'syscall',
  'path',
  'oldest',
  'lost',
  'limit',
  'offset',
  'exitCode',
  'signal',
  'stderr',
  'status',
  'timedOut',
] as const;

export type Scalar = string | number | boolean | null;

/** An error as data that JSON can hold. */
export type PlainError = {
  name?: string;
  message?: string;
  cause?: PlainError | Scalar;
} & { [Field in (typeof ERROR_FIELDS)[number]]?: Scalar };

/** Changes one text of an error on its way into the copy. */
export type TextEdit = (text: string, field: keyof PlainError) => string;

const MAX_CAUSES = 4;
const CLASSES = [TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError];

/** It never throws, as whoever waits for the copy has to learn of the failure in any case. */
export function toPlainError(error: Error, edit: TextEdit): PlainError {
  try {
    return flatten(error, edit, MAX_CAUSES);
  } catch {
    // A getter on the error threw.
    return flatten(toFailure(undefined), edit, 0);
  }
}

/** `plain` may come from storage, so only known fields are taken, and only if they hold a scalar. */
export function fromPlainError(plain: PlainError): Error {
  const { name, message, cause } = plain;
  const text = typeof message === 'string' ? message : '';
  const options = cause === undefined ? {} : { cause: isScalar(cause) ? cause : fromPlainError(cause) };
  const error =
    name === 'CatcherError'
      ? new CatcherError(plain.code as CatcherErrorCode, text, options)
      : new (CLASSES.find((type) => type.name === name) ?? Error)(text, options);
  if (typeof name === 'string' && error.name !== name) error.name = name;
  for (const field of ERROR_FIELDS) {
    if (isScalar(plain[field])) Reflect.set(error, field, plain[field]);
  }
  return error;
}

/** Cuts each text to `maxChars`. Of stderr it keeps the end, where a command says why it failed. */
export function cutTo(maxChars: number): TextEdit {
  return (text, field) => (field === 'stderr' ? text.slice(-maxChars) : text.slice(0, maxChars));
}

export function isScalar(value: unknown): value is Scalar {
  return value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}

function flatten(error: Error, edit: TextEdit, causesLeft: number): PlainError {
  const scalar = (value: unknown, field: keyof PlainError): Scalar => {
    if (typeof value === 'string') return edit(value, field);
    return isScalar(value) ? value : edit(describe(value), field);
  };
  const { name, message, cause } = error;
  const plain: PlainError = { name: `${scalar(name, 'name')}`, message: `${scalar(message, 'message')}` };
  for (const field of ERROR_FIELDS) {
    const value: unknown = Reflect.get(error, field);
    if (value !== undefined) plain[field] = scalar(value, field);
  }
  if (cause !== undefined && causesLeft > 0) {
    plain.cause = isError(cause) ? flatten(cause, edit, causesLeft - 1) : scalar(cause, 'cause');
  }
  return plain;
}
