import { homedir, tmpdir } from 'node:os';
import { type Check, checkOptions, kind, string } from '../checks.js';
import { ERROR_FIELDS, isScalar, type PlainError, type Scalar, toPlainError } from '../plain-error.js';
import { quietly } from '../sources/foreign.js';

/** The code of the error that ends a response whose caller aborted or cancelled it while it was recorded. */
export const CALLER_STOPPED = 'ERR_CALLER_STOPPED';

const ANY_URL = /\b[a-z][a-z+.-]{0,20}:\/\/[^\s'"]+/gi;
/** Node and this library put a path between single quotes. */
const QUOTED_PATH = /(?<=')(?:\/|[a-z]:[\\/]|\\\\)[^'\n]+(?=')/gi;

/**
 * What a recording keeps of an error. Recordings get committed, so URLs and paths are taken out:
 * a URL may hold a key, and a path somebody's name.
 *
 * @param command The path of the command that failed, if one did.
 */
export function storeError(
  error: Error,
  command?: string,
  redact = (text: string): string => text,
): PlainError {
  const paths = [command, ...pathsIn(error)]
    .filter((path): path is string => typeof path === 'string' && /[/\\]/.test(path))
    // Longest first, or replacing a folder would leave the rest of a path below it.
    .sort((a, b) => b.length - a.length);
  const patterns = [...paths, QUOTED_PATH, ...belowOwnFolders()];
  return toPlainError(error, (text) =>
    patterns.reduce<string>(
      (clean, path) => clean.replaceAll(path, '<path>'),
      redact(text).replace(ANY_URL, '<url>'),
    ),
  );
}

/** Those of the causes too, as an error often repeats its cause's message. */
function pathsIn(error: Error): unknown[] {
  const chain = new Set<{ path?: unknown; dest?: unknown; cause?: unknown }>([error]);
  for (const { cause } of chain) if (typeof cause === 'object' && cause !== null) chain.add(cause);
  return [...chain].flatMap(({ path, dest }) => [path, dest]);
}

/** Finds the user's paths where nothing marks them as paths. `/v1/chat` in a message is none, and stays. */
function belowOwnFolders(): RegExp[] {
  const folders: string[] = [];
  // Each throws if the folder is gone, or if Deno has no permission to ask.
  for (const find of [() => process.cwd(), homedir, tmpdir]) quietly(() => folders.push(find()));
  return folders
    .filter((folder) => /[^/\\]$/.test(folder))
    .sort((a, b) => b.length - a.length)
    .map((folder) => new RegExp(`(?<![\\w/])${folder.replace(/\W/g, '\\$&')}(?!\\w)[^\\s'":,)]*`, 'g'));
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
