import type { FileTable } from './file-table.js';
import type { OpenFile } from './open-file.js';

/** Where in a file some of the stream's bytes go. */
export interface FileRange {
  readonly file: OpenFile;
  readonly filePosition: number;
  /** At least 1, and at most what was asked for. */
  readonly count: number;
}

/** What a stream is written to: its spill files, or its `file`. Only the owner's thread has it. */
export interface Destination {
  readonly table: FileTable;

  /** It is a `file`: every byte must reach it, and not only those that memory has no room for. */
  readonly durable: boolean;

  /** Where the bytes from `start` go. Everything still held before `start` has been written. */
  locate(start: number, count: number): FileRange;

  /** Notes that everything before `end` has been written. */
  written(end: number): void;

  /** If it is durable: waits until the disk has what was written. If `blocking`, it does so before it returns. */
  sync?(blocking: boolean, done: (error: Error | null) => void): void;

  /** Frees what it can of the disk space that the bytes below `offset` take. */
  free(offset: number): void;

  /** The `ERR_STORAGE` for a failure to write. */
  explain(cause: unknown): Error;

  close(): void;
}
