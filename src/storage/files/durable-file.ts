import fs from 'node:fs';
import type { Destination, Placement } from './destination.js';
import { FileTable } from './file-table.js';
import { OpenFile } from './open-file.js';
import { shrankError, storageError } from './storage-error.js';

/** A file of the stream's raw bytes. It is written in order, so that a kill leaves a prefix of the stream. */
export class DurableFile implements Destination {
  readonly durable = true;
  readonly table: FileTable = FileTable.create(1);
  /** The size of the file when it was opened. */
  readonly initialSize: number;
  private readonly file: OpenFile;
  private placedEnd: number;

  constructor(
    private readonly path: string,
    append: boolean,
  ) {
    let file: OpenFile | undefined;
    try {
      file = new OpenFile(fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT));
      const stats = fs.fstatSync(file.fd);
      if (stats.isFIFO()) throw new Error('it is a pipe, which cannot be read back');
      this.initialSize = stats.size;
      if (stats.size > 0 && !append) {
        const cause = Object.assign(new Error(`it already holds ${stats.size} bytes`), { code: 'EEXIST' });
        throw storageError(
          `create ${path}`,
          cause,
          'Pass append: true to continue it, or name another file.',
        );
      }
      this.table.add(file.fd, 0);
    } catch (error) {
      file?.close();
      throw storageError(`open ${path}`, error, 'Name a writable file in a directory that exists.');
    }
    this.file = file;
    this.placedEnd = this.initialSize;
    this.written(this.initialSize);
  }

  place(start: number, count: number): Placement {
    const stats = fs.fstatSync(this.file.fd);
    if (stats.isFile() && stats.size < start) throw shrankError();
    if (stats.size > this.placedEnd) throw new Error('something else is writing to it');
    this.placedEnd = Math.max(this.placedEnd, start + count);
    return { file: this.file, filePosition: start, count };
  }

  written(end: number): void {
    this.table.diskBytes = end;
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
