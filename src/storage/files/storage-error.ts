import { CatcherError } from '../../errors.js';

/** @param action What failed, as in "Could not write the spill file". */
export function storageError(action: string, cause: unknown, remedy: string): CatcherError {
  if (cause instanceof CatcherError) return cause;
  return new CatcherError('ERR_STORAGE', `Could not ${action}: ${(cause as Error).message}. ${remedy}`, {
    cause,
  });
}

export function shrankError(): Error {
  return new Error('the file has shrunk');
}
