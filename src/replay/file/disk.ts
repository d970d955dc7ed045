import { randomUUID } from 'node:crypto';
import { mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { CatcherError } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { storageError } from '../../storage/files/storage-error.js';

/** Gives `undefined` if there is no such file. */
export async function readWhole(path: string, maxBytes: number): Promise<Buffer | undefined> {
  try {
    const stats = await stat(path);
    // A pipe or a device has no size to check, and may never end.
    if (!stats.isFile()) throw new Error('it is not a regular file');
    checkSize(path, stats.size, maxBytes);
    return await readFile(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw storageError(`read the recording ${path}`, error, 'Name a file that can be read.');
  }
}

export function checkSize(path: string, size: number, limit: number): void {
  if (size <= limit) return;
  const message = `The recording ${path} takes ${size} bytes as a file, but maxBytes is ${limit}. Raise maxBytes.`;
  throw new CatcherError('ERR_FULL', message, { limit });
}

/** Writes beside `path` and then renames, so that a reader or another writer never meets half a file. */
export async function replaceWhole(path: string, text: Buffer): Promise<void> {
  const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
  try {
    await mkdir(dirname(path), { recursive: true });
    const file = await open(temporary, 'wx');
    try {
      await file.writeFile(text);
      // Without this, a power cut could leave the new name on an empty file.
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(ignore);
    throw storageError(`save the recording ${path}`, error, 'Name a file in a writable folder.');
  }
}
