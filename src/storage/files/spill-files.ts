import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { nodeCrypto } from '../../builtins.js';
import { CatcherError } from '../../errors.js';
import type { Destination, FileRange } from './destination.js';
import { FileTable } from './file-table.js';
import { MARK_BYTES, newMark } from './identity.js';
import { OpenFile } from './open-file.js';
import { storageError } from './storage-error.js';

const MAX_FILES = 128;
const MIN_FILE_BYTES = 1024 * 1024;
/** Closing a deleted file of this size takes milliseconds. */
const SLOW_CLOSE_BYTES = 16 * 1024 * 1024;

interface SpillFile {
  readonly file: OpenFile;
  readonly start: number;
  /** Past the last byte that was assigned to it. */
  end: number;
  /** The offset from which bytes should go to a new file. */
  readonly limit: number;
}

/**
 * Temp files that have no name, so that they go with the process however it ends. Node cannot punch holes in a
 * file, so a stream whose bytes are freed is spread over several, each closed once all its bytes are freed.
 * Each is an eighth of what is on disk, which bounds both the waste and the number of descriptors.
 */
export class SpillFiles implements Destination {
  readonly durable = false;
  readonly table: FileTable;
  private readonly files: SpillFile[] = [];
  private end = 0;

  /** @param directory By default the system's, which is looked up only when the first file is made. */
  constructor(
    private directory: string | undefined,
    private readonly maxDiskBytes: number,
    frees: boolean,
  ) {
    this.table = FileTable.create(frees ? MAX_FILES : 1);
  }

  locate(start: number, count: number): FileRange {
    const onDisk = start - (this.files[0]?.start ?? start);
    if (onDisk >= this.maxDiskBytes) {
      const message = `The spill file is full at ${this.maxDiskBytes} bytes. Raise maxDiskBytes.`;
      throw new CatcherError('ERR_FULL', message, { limit: this.maxDiskBytes });
    }
    let last = this.files.at(-1);
    if (!last || (start >= Math.max(last.limit, last.end) && this.files.length < this.table.capacity)) {
      last = this.addFile(start, onDisk);
    }
    const room = start < last.limit ? last.limit - start : Infinity;
    const fits = Math.min(count, this.maxDiskBytes - onDisk, room);
    last.end = Math.max(last.end, start + fits);
    return { file: last.file, filePosition: MARK_BYTES + start - last.start, count: fits };
  }

  written(end: number): void {
    this.end = end;
    this.table.diskBytes = Math.max(0, end - (this.files[0]?.start ?? end));
  }

  free(offset: number): void {
    while (this.files.length > 0 && this.files[0].end <= offset) {
      const { file, start, end } = this.files.shift() as SpillFile;
      this.table.removeOldest();
      file.close(end - start >= SLOW_CLOSE_BYTES);
    }
    this.written(this.end);
  }

  explain(cause: unknown): Error {
    const remedy = 'Make room there, or set spillDirectory to a writable directory.';
    return storageError(`spill to ${this.directory ?? 'the temp directory'}`, cause, remedy);
  }

  close(): void {
    this.free(Infinity);
  }

  private addFile(start: number, onDisk: number): SpillFile {
    this.directory ??= tmpdir();
    const path = join(this.directory, `bytecatcher-${nodeCrypto().randomUUID()}`);
    const file = new OpenFile(fs.openSync(path, 'wx+', 0o600));
    try {
      fs.unlinkSync(path);
      const mark = newMark();
      file.writeSync(mark, 0);
      this.table.add(file.fd, start, mark);
    } catch (error) {
      file.close();
      throw error;
    }
    const size = Math.ceil(Math.min(Math.max(MIN_FILE_BYTES, onDisk / 8), this.maxDiskBytes / 8));
    const added = { file, start, end: start, limit: this.table.capacity > 1 ? start + size : Infinity };
    this.files.push(added);
    return added;
  }
}
