import fs from 'node:fs';
import { dirname } from 'node:path';
import { CatcherError } from '../../errors.js';

/** @param action What failed, as in "Could not write the spill file". */
export function storageError(action: string, cause: unknown, remedy: string): CatcherError {
  if (cause instanceof CatcherError) return cause;
  const message = `Could not ${action}: ${reasonOf(cause as NodeJS.ErrnoException)}. ${remedy}`;
  return new CatcherError('ERR_STORAGE', message, { cause });
}

export function shrankError(): Error {
  return new Error('the file has shrunk');
}

/** Windows opens a folder as if it were a file, where other systems refuse with this code. */
export function folderError(): Error {
  return Object.assign(new Error('it is a folder, not a regular file'), { code: 'EISDIR' });
}

/** For a path that leads through a file, Windows says only that it does not exist. */
function reasonOf({ code, path, message }: NodeJS.ErrnoException): string {
  const file = (code === 'ENOENT' || code === 'ENOTDIR') && typeof path === 'string' && fileAbove(path);
  return file ? `${file} is a file, not a folder` : message;
}

function fileAbove(path: string): string | undefined {
  const parent = dirname(path);
  try {
    return fs.statSync(parent).isDirectory() ? undefined : parent;
  } catch {
    return parent === path ? undefined : fileAbove(parent);
  }
}
