import { constants } from 'node:fs';
import { mkdir, open, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { nodeCrypto } from '../../builtins.js';
import { ignore } from '../../sources/foreign.js';
import { storageError } from '../../storage/files/storage-error.js';
import { now, setTimeout } from '../../threads/clock.js';
import type { RecordedContents } from '../contents.js';
import { format, tooLargeAsFile } from './format.js';
import { parse } from './parse.js';

/** What Windows says of a file that a reader, a virus scanner or another rename has open. */
const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
const IN_USE_WAIT_MS = 3000;

/** Gives `undefined` if there is no such file. */
export async function loadFile(path: string, maxBytes: number): Promise<RecordedContents | undefined> {
  let text: Buffer;
  try {
    // Without O_NONBLOCK, opening a pipe would wait for its writer.
    const file = await whenFree(() => open(path, constants.O_RDONLY | constants.O_NONBLOCK));
    try {
      const stats = await file.stat();
      // A pipe or a device has no size to check, and may never end.
      if (!stats.isFile()) throw new Error('it is not a regular file');
      if (stats.size > maxBytes) throw tooLargeAsFile(path, maxBytes);
      text = await file.readFile();
    } finally {
      await file.close();
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw storageError(`read the recording ${path}`, error, 'Name a file that can be read.');
  }
  return parse(text, path);
}

/** Writes beside `path` and then renames, so that a reader or another writer never meets half a file. */
export async function saveFile(path: string, contents: RecordedContents, maxBytes = Infinity): Promise<void> {
  const temporary = join(dirname(path), `.${nodeCrypto().randomUUID()}.tmp`);
  let remedy = 'Name a file in a writable folder.';
  try {
    // Windows gives the same code for a folder as for a file that is in use.
    if ((await stat(path).catch(ignore))?.isDirectory()) throw new Error('it is a folder');
    await mkdir(dirname(path), { recursive: true });
    const file = await open(temporary, 'wx');
    try {
      let size = 0;
      for (const block of format(contents)) {
        size += block.length;
        if (size > maxBytes) throw tooLargeAsFile(path, maxBytes);
        await file.writeFile(block);
      }
      // Without this, a power cut could leave the new name on an empty file.
      await file.sync();
    } finally {
      await file.close();
    }
    remedy = 'Close the programs that have it open, and check that it may be replaced.';
    await whenFree(() => rename(temporary, path));
  } catch (error) {
    await rm(temporary, { force: true }).catch(ignore);
    throw storageError(`save the recording ${path}`, error, remedy);
  }
}

/** Tries again while the file is in use. On other systems those codes mean a refusal that will last. */
async function whenFree<T>(action: () => Promise<T>): Promise<T> {
  const deadline = now() + IN_USE_WAIT_MS;
  for (let delay = 5; ; delay = Math.min(2 * delay, 100)) {
    try {
      return await action();
    } catch (error) {
      const { code = '' } = error as NodeJS.ErrnoException;
      if (process.platform !== 'win32' || !IN_USE.includes(code) || now() > deadline) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, delay));
  }
}
