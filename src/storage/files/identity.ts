// Whether a descriptor still is the file that it was. Node closes the descriptors of a worker that stops, tells
// nobody, and the next file that is opened gets the number. If the old file was deleted, a new one may get its
// inode too, and some file systems have no birth times. So the content always has to agree as well: a spill
// file's mark, which is checked here, or the last bytes of a named file (tail-check.ts).

import fs from 'node:fs';
import { nodeCrypto } from '../../builtins.js';

/** A spill file starts with a random number, its mark. The stream's bytes come after it. */
export const MARK_BYTES = 6;

export interface FileIdentity {
  readonly device: number;
  readonly inode: number;
  readonly birthTime: number;
  /** 0 for a named file, which holds nothing but the stream's bytes. */
  readonly mark: number;
}

export function newMark(): Buffer {
  const bytes = Buffer.alloc(MARK_BYTES);
  bytes.writeUIntLE(nodeCrypto().randomInt(1, 2 ** (8 * MARK_BYTES)), 0, MARK_BYTES);
  return bytes;
}

export function identify(fd: number, mark: Buffer | undefined): FileIdentity {
  const { dev, ino, birthtimeMs } = fs.fstatSync(fd);
  return { device: dev, inode: ino, birthTime: birthtimeMs, mark: mark?.readUIntLE(0, MARK_BYTES) ?? 0 };
}

/** To call before a read, which on Windows would take bytes out of a pipe that has got the number. */
export function assertSameInode(fd: number, { device, inode, birthTime }: FileIdentity): void {
  const stats = fs.fstatSync(fd);
  // Where Node cannot get birth times, it gives the change time instead, for every file.
  const sameBirth =
    stats.birthtimeMs === birthTime || (lacksBirthTime(stats) && lacksBirthTime(fs.statSync('/')));
  if (stats.dev !== device || stats.ino !== inode || !sameBirth) throw ownerStoppedError();
}

/** To call after a read, as the owner may have stopped during it. */
export function assertSameFile(fd: number, identity: FileIdentity): void {
  if (identity.mark === 0) {
    assertSameInode(fd, identity);
    return;
  }
  const found = Buffer.alloc(MARK_BYTES);
  fs.readSync(fd, found, 0, MARK_BYTES, 0);
  if (found.readUIntLE(0, MARK_BYTES) !== identity.mark) throw ownerStoppedError();
}

function lacksBirthTime({ birthtimeMs, ctimeMs }: fs.Stats): boolean {
  return birthtimeMs === ctimeMs;
}

function ownerStoppedError(): Error {
  return new Error('the thread that owned the file has stopped');
}
