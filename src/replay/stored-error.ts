import { type Check, checkOptions, kind, signedInteger, string } from '../checks.js';
import { CatcherError, type CatcherErrorCode, describe, isError } from '../errors.js';

/** What a recording keeps of an error. */
export interface StoredError {
  readonly name?: string | undefined;
  readonly message?: string | undefined;
  readonly code?: string | number | undefined;
  readonly errno?: number | undefined;
  readonly syscall?: string | undefined;
  readonly cause?: StoredError | undefined;
}

const MAX_CAUSES = 4;
const CLASSES = [TypeError, RangeError, SyntaxError];

/** @param command The path of the command that failed, if one did. */
export function storeError(error: unknown, command?: string, depth = 0): StoredError {
  if (!isError(error)) return { name: 'Error', message: withoutPlaces(describe(error), []) };
  const { name, message, code, errno, syscall, cause, path, dest } = error as NodeJS.ErrnoException & {
    dest?: string;
  };
  const clean = (text: unknown): string => withoutPlaces(String(text), [path, dest, command]);
  return {
    name: String(name),
    message: clean(message),
    code: isCode(code) ? code : undefined,
    errno: Number.isSafeInteger(errno) ? errno : undefined,
    syscall: typeof syscall === 'string' ? clean(syscall) : undefined,
    cause: cause !== undefined && depth < MAX_CAUSES ? storeError(cause, command, depth + 1) : undefined,
  };
}

/** Recordings get committed, and a URL may hold a key, or a path somebody's name. */
function withoutPlaces(text: string, paths: unknown[]): string {
  let clean = text.replace(/\b[a-z][a-z+.-]{0,20}:\/\/[^\s'"]+/gi, '<url>');
  for (const path of paths) {
    if (typeof path === 'string' && /[/\\]/.test(path)) clean = clean.replaceAll(path, '<path>');
  }
  return clean;
}

/** Makes the error anew for each playback, since a consumer may change the one that it catches. */
export function restoreError({ name = 'Error', message = '', cause, ...fields }: StoredError): Error {
  const options = cause && { cause: restoreError(cause) };
  const error =
    name === 'CatcherError'
      ? new CatcherError(fields.code as CatcherErrorCode, message, options)
      : new (CLASSES.find((type) => type.name === name) ?? Error)(message, options);
  if (error.name !== name) error.name = name;
  return Object.assign(error, Object.fromEntries(Object.entries(fields).filter(([, v]) => v !== undefined)));
}

export function isSpawnFailure({ syscall }: { syscall?: unknown }): boolean {
  return typeof syscall === 'string' && syscall.startsWith('spawn');
}

function isCode(value: unknown): boolean {
  return typeof value === 'string' || Number.isSafeInteger(value);
}

export const storedError: Check<StoredError> = (value, name) => checkOptions(value, FIELDS, name);

const FIELDS = {
  name: string,
  message: string,
  code: kind<string | number>('a string or an integer', isCode),
  errno: signedInteger,
  syscall: string,
  cause: storedError,
};
