import fs from 'node:fs';
import { promisify } from 'node:util';
import { FileTable } from '../storage/file-table.js';
import { OpenFile } from '../storage/open-file.js';
import { shrankError, storageError } from '../storage/storage-error.js';
import type { Core } from './core.js';
import type { Supply } from './supply.js';

// Polling works on every file system, and from a blocked thread. It slows down while the file is quiet.
const MIN_POLL_MS = 1;
const MAX_POLL_MS = 50;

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

/** Publishes the size of a file as the length of the stream: once, or with `follow` whenever more is wanted. */
export class Follower implements Supply {
  readonly servesDemand = true;
  readonly waitsForRoom = false;
  private pollMs = MIN_POLL_MS;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly core: Core,
    private readonly file: ExistingFile,
    follow: boolean,
  ) {
    this.refresh();
    if (!follow) core.seal();
  }

  step(): void {
    const { demand, index, chores } = this.core;
    clearTimeout(this.timer);
    if (demand.wanted > index.length) this.refresh();
    if (index.sealed || demand.wanted <= index.length) return;
    // Demand outlives an aborted read, so it is the waiting reader that keeps the thread alive, not the timer.
    this.timer = setTimeout(() => chores.ring(), this.patience()).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  patience(): number {
    this.pollMs = Math.min(MAX_POLL_MS, this.pollMs * 1.5);
    return this.pollMs;
  }

  tidy(): void {}

  refresh(): void {
    const { core, file } = this;
    if (core.index.sealed) return;
    try {
      const { size } = file;
      if (size < core.store.end) throw shrankError();
      if (size === core.store.end) return;
      core.store.extendOnDisk(size);
      file.table.diskBytes = size;
      core.index.publish(size);
      core.wakeReaders();
      this.pollMs = MIN_POLL_MS;
    } catch (error) {
      core.seal(
        storageError(`follow ${file.path}`, error, 'It must only grow. Open it again to start over.'),
      );
    }
  }
}
