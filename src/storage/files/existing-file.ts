import fs from 'node:fs';
import { promisify } from 'node:util';
import { FileTable } from './file-table.js';
import { OpenFile } from './open-file.js';
import { folderError, shrankError, storageError } from './storage-error.js';

/** The file of `Catcher.open`, which is read where it is and never loaded. */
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
      checkSize(file.fd);
      return new ExistingFile(path, file);
    } catch (error) {
      file?.close();
      throw storageError(
        `open ${path}`,
        error,
        'Name a readable file, or pass createReadStream(path) to Catcher.from.',
      );
    }
  }

  /** Says whether the file has grown, and records its new size. Throws if the file has done anything but grow. */
  refresh(): boolean {
    const { table } = this;
    const { size } = fs.fstatSync(this.file.fd);
    if (size < table.diskBytes) throw shrankError();
    if (size === table.diskBytes) return false;
    table.tail.extend(this.file.fd, size);
    table.diskBytes = size;
    return true;
  }

  close(): void {
    this.table.removeOldest();
    this.table.diskBytes = 0;
    this.file.close();
  }
}

/** Files that the system makes up as they are read report any size: 0 in /proc, and 4096 in /sys. */
function checkSize(fd: number): void {
  const stats = fs.fstatSync(fd);
  if (stats.isDirectory()) throw folderError();
  if (!stats.isFile()) throw new Error('it is not a regular file');
  const { size } = stats;
  const from = Math.max(0, size - 1);
  const end = from + fs.readSync(fd, new Uint8Array(2), 0, 2, from);
  // A real file may just have grown.
  if (end < size || (end > size && fs.fstatSync(fd).size < end)) {
    throw new Error(`its size is given as ${size}, which is not its length`);
  }
}
