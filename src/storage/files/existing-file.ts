import fs from 'node:fs';
import { promisify } from 'node:util';
import { FileTable } from './file-table.js';
import { OpenFile } from './open-file.js';
import { storageError } from './storage-error.js';

/** A file that is read in place. */
export class ExistingFile {
  readonly table: FileTable = FileTable.create(1);

  private constructor(
    readonly path: string,
    private readonly file: OpenFile,
  ) {
    this.table.add(file.fd, 0);
  }

  static async open(path: string): Promise<ExistingFile> {
    let file: OpenFile | undefined;
    try {
      // Without O_NONBLOCK, opening a named pipe would wait for its writer.
      file = new OpenFile(await promisify(fs.open)(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK));
      if (!fs.fstatSync(file.fd).isFile()) throw new Error('it is not a regular file');
      return new ExistingFile(path, file);
    } catch (error) {
      file?.close();
      throw storageError(`open ${path}`, error, 'Name a readable file, or pass a stream to Catcher.from.');
    }
  }

  get size(): number {
    return fs.fstatSync(this.file.fd).size;
  }

  close(): void {
    this.table.removeOldest();
    this.table.diskBytes = 0;
    this.file.close();
  }
}
