import { type Check, checkOptions, kind, string } from '../checks.js';
import { ERROR_FIELDS, isScalar, type PlainError, type Scalar, toPlainError } from '../plain-error.js';

/**
 * What a recording keeps of an error. Recordings get committed, so URLs and paths are taken out:
 * a URL may hold a key, and a path somebody's name.
 * @param command The path of the command that failed, if one did.
 */
export function storeError(error: Error, command?: string): PlainError {
  const paths = [command, ...pathsIn(error)]
    .filter((path): path is string => typeof path === 'string' && /[/\\]/.test(path))
    // Longest first, or replacing a folder would leave the rest of a path below it.
    .sort((a, b) => b.length - a.length);
  return toPlainError(error, (text) =>
    paths.reduce(
      (clean, path) => clean.replaceAll(path, '<path>'),
      text.replace(/\b[a-z][a-z+.-]{0,20}:\/\/[^\s'"]+/gi, '<url>'),
    ),
  );
}

/** Those of the causes too, as an error often repeats its cause's message. */
function pathsIn(error: Error): unknown[] {
  const chain = new Set<{ path?: unknown; dest?: unknown; cause?: unknown }>([error]);
  for (const { cause } of chain) if (typeof cause === 'object' && cause !== null) chain.add(cause);
  return [...chain].flatMap(({ path, dest }) => [path, dest]);
}

export function isSpawnFailure({ syscall }: { syscall?: unknown }): boolean {
  return typeof syscall === 'string' && syscall.startsWith('spawn');
}

/** Checks the JSON of an `error` line, which a person may have written. */
export const storedError: Check<PlainError> = (value, name) => checkOptions(value, FIELDS, name);

const scalar = kind<Scalar>('a string, a number, true, false or null', isScalar);
const cause: Check<PlainError | Scalar> = (value, name) =>
  isScalar(value) ? value : storedError(value, name);

const FIELDS = {
  name: string,
  message: string,
  ...Object.fromEntries(ERROR_FIELDS.map((field) => [field, scalar])),
  cause,
};
