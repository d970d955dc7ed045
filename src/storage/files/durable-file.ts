import fs from 'node:fs';
import { devNull } from 'node:os';
import { dirname } from 'node:path';
import type { Destination, FileRange } from './destination.js';
import { FileTable } from './file-table.js';
import { OpenFile } from './open-file.js';
import { folderError, shrankError, storageError } from './storage-error.js';

/** A file of the stream's raw bytes. It is written in order, so that a kill leaves a prefix of the stream. */
export class DurableFile implements Destination {
  readonly durable = true;
  readonly table: FileTable = FileTable.create(1);
  /** How many bytes that the file held already are the start of the stream. */
  readonly initialSize: number;
  private readonly file: OpenFile;
  private readonly isDevice: boolean;
  /** The most that this writer can have put in the file. Anything more is another writer's. */
  private expectedSize: number;
  /** It still has what `overwrite` is to replace. */
  private hasOldContent: boolean;

  constructor(
    private readonly path: string,
    { append, overwrite }: { readonly append: boolean; readonly overwrite: boolean },
  ) {
    let file: OpenFile | undefined;
    try {
      // Checked before the open too, because merely opening a device can have an effect.
      checkKind(fs.statSync(path, { throwIfNoEntry: false }));
      file = new OpenFile(fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT));
      const stats = fs.fstatSync(file.fd);
      checkKind(stats);
      this.isDevice = !stats.isFile();
      this.initialSize = append ? stats.size : 0;
      this.hasOldContent = overwrite && stats.size > 0;
      if (stats.size > 0 && !append && !overwrite) {
        const cause = Object.assign(new Error(`it already holds ${stats.size} bytes`), { code: 'EEXIST' });
        throw storageError(
          `create ${path}`,
          cause,
          'Pass overwrite: true to replace it or append: true to continue it, or name another file.',
        );
      }
      this.table.add(file.fd, 0);
      this.file = file;
      this.written(this.initialSize);
    } catch (error) {
      file?.close();
      throw storageError(`open ${path}`, error, 'Name a writable file in a directory that exists.');
    }
    this.expectedSize = this.initialSize;
  }

  /** For `overwrite`. It is no part of opening, so that a call that then throws leaves the file as it was. */
  dropOldContent(): void {
    if (this.hasOldContent) fs.ftruncateSync(this.file.fd);
    this.hasOldContent = false;
  }

  locate(start: number, count: number): FileRange {
    this.dropOldContent();
    const stats = fs.fstatSync(this.file.fd);
    if (stats.isFile() && stats.size < start) throw shrankError();
    if (stats.size > this.expectedSize) throw new Error('something else is writing to it');
    this.expectedSize = Math.max(this.expectedSize, start + count);
    return { file: this.file, filePosition: start, count };
  }

  written(end: number): void {
    if (!this.isDevice && end > 0) this.table.tail.extend(this.file.fd, end);
    this.table.diskBytes = end;
  }

  sync(blocking: boolean, done: (error: Error | null) => void): void {
    // A new file's name is stored in its folder, so a power cut could lose the file unless that is synced too.
    const folder = this.initialSize === 0 && !this.isDevice ? openFolderOf(this.path) : undefined;
    this.file.sync('fdatasync', blocking, (error) => {
      if (folder && !error) folder.sync('fsync', blocking, done);
      else done(error);
      folder?.close();
    });
  }

  free(): void {}

  explain(cause: unknown): Error {
    const remedy = 'Make room on its disk and leave it to one writer; append: true continues it.';
    return storageError(`write to ${this.path}`, cause, remedy);
  }

  close(): void {
    this.table.removeOldest();
    this.table.diskBytes = 0;
    this.file.close();
  }
}

/** A disk device has size 0, so it would be overwritten. Other devices do not give back what was written. */
function checkKind(stats: fs.Stats | undefined): void {
  if (!stats || stats.isFile()) return;
  if (stats.isDirectory()) throw folderError();
  if (stats.isFIFO()) throw new Error('it is a pipe, which cannot be read back');
  const isSame = (path: string): boolean => fs.statSync(path, { throwIfNoEntry: false })?.rdev === stats.rdev;
  if (stats.isCharacterDevice() && [devNull, '/dev/full'].some(isSame)) return;
  throw new Error('it is a device or a socket, not a regular file');
}

/** `undefined` if that fails: a user who may write in a folder may still not be allowed to open it. */
function openFolderOf(path: string): OpenFile | undefined {
  try {
    return new OpenFile(fs.openSync(dirname(fs.realpathSync(path)), 'r'));
  } catch {
    return undefined;
  }
}
