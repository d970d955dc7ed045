import type { FileTable } from './file-table.js';
import type { OpenFile } from './open-file.js';

export interface Placement {
  readonly file: OpenFile;
  readonly filePosition: number;
  /** At least 1, and at most what was asked for. */
  readonly count: number;
}

/** The owner's side of the files that a stream is written to. */
export interface Destination {
  readonly table: FileTable;

  /** Every byte must reach it, and not only those that memory has no room for. */
  readonly durable: boolean;

  /** Where the bytes from `start` go. Everything still held before `start` has been written. */
  place(start: number, count: number): Placement;

  /** Notes that everything before `end` has been written. */
  written(end: number): void;

  /** If it is durable: has what was written reach the disk. With `now`, it calls `done` before it returns. */
  sync?(now: boolean, done: (error: Error | null) => void): void;

  /** Gives back what it can of the disk below `offset`. */
  free(offset: number): void;

  /** The `ERR_STORAGE` for a failure to write. */
  explain(cause: unknown): Error;

  close(): void;
}
