import fs from 'node:fs';
import { Words } from '../../threads/words.js';
import { allocateLendable } from '../lendable.js';
import { shrankError, storageError } from './storage-error.js';
import { TailCheck } from './tail-check.js';

// The header.
const FIRST = 0;
const NEXT = 1;
const DISK_BYTES = 2;
const TAIL_CHECK = 4;
const HEADER = TAIL_CHECK + TailCheck.WORDS;

// An entry.
const START = 0;
const INODE = 2;
const BORN = 4;
const FD = 6;
const UNLINKED = 7;
const ENTRY = 8;

interface Read {
  readonly fd: number;
  readonly filePosition: number;
  readonly block: Buffer;
  readonly inode: number;
  readonly born: number;
  readonly unlinked: boolean;
}

/**
 * Which file holds which part of the stream, as a ring of entries in stream order, and reading from them.
 * Descriptors belong to the process, so every thread reads through the owner's. The owner may close one under
 * a read; the caller finds that out afterwards, from the store's bounds, and drops the result.
 */
export class FileTable {
  /** In use for a file that has a name, which others may write to. */
  readonly tail: TailCheck;
  private readonly underWay = new Map<number, Promise<Buffer>>();

  /** @param foreign The files belong to another thread. */
  private constructor(
    private readonly words: Words,
    readonly capacity: number,
    private readonly foreign: boolean,
  ) {
    this.tail = new TailCheck(words, TAIL_CHECK);
  }

  static create(capacity: number): FileTable {
    return new FileTable(Words.local(HEADER + capacity * ENTRY), capacity, false);
  }

  static attach(memory: SharedArrayBuffer): FileTable {
    return new FileTable(new Words(memory), (memory.byteLength / 4 - HEADER) / ENTRY, true);
  }

  share(): SharedArrayBuffer {
    return this.words.share();
  }

  get size(): number {
    return this.words.load(NEXT) - this.words.load(FIRST);
  }

  get diskBytes(): number {
    return this.words.loadWide(DISK_BYTES);
  }

  set diskBytes(bytes: number) {
    this.words.storeWide(DISK_BYTES, bytes);
  }

  /** Adds the file whose first byte is the stream's byte at `start`. */
  add(fd: number, start: number): void {
    const { ino, birthtimeMs, nlink } = fs.fstatSync(fd);
    const entry = this.entry(this.words.load(NEXT));
    this.words.storeWide(entry + START, start);
    this.words.storeWide(entry + INODE, ino);
    this.words.storeWide(entry + BORN, birthtimeMs);
    this.words.store(entry + FD, fd);
    this.words.store(entry + UNLINKED, nlink === 0 ? 1 : 0);
    this.words.add(NEXT, 1);
  }

  removeOldest(): void {
    this.words.add(FIRST, 1);
  }

  /** From 1 to `max` bytes at `position`, in memory that is never used again. */
  readSync(position: number, max: number): Buffer {
    const read = this.plan(position, max);
    try {
      return this.verify(read, fs.readSync(read.fd, read.block, 0, read.block.length, read.filePosition));
    } catch (error) {
      throw readError(error);
    }
  }

  /** Readers that ask for one position at the same time share one read, which may be longer than `max`. */
  read(position: number, max: number): Promise<Buffer> {
    let reading = this.underWay.get(position);
    if (!reading) {
      reading = this.start(this.plan(position, max)).finally(() => this.underWay.delete(position));
      this.underWay.set(position, reading);
    }
    return reading;
  }

  private start(read: Read): Promise<Buffer> {
    return new Promise<number>((resolve, reject) => {
      fs.read(read.fd, read.block, 0, read.block.length, read.filePosition, (error, count) =>
        error ? reject(error) : resolve(count),
      );
    })
      .then((count) => this.verify(read, count))
      .catch((error) => Promise.reject(readError(error)));
  }

  private entry(number: number): number {
    return HEADER + (number % this.capacity) * ENTRY;
  }

  // From the newest entry back, so that it reads only entries that live as long as `position` is held.
  private plan(position: number, max: number): Read {
    const { words } = this;
    let size = max;
    for (let number = words.load(NEXT) - 1; ; number--) {
      const entry = this.entry(number);
      const start = words.loadWide(entry + START);
      if (start > position && number > words.load(FIRST)) {
        size = Math.min(size, start - position);
        continue;
      }
      return {
        fd: words.load(entry + FD),
        filePosition: Math.max(0, position - start),
        block: allocateLendable(size),
        inode: words.loadWide(entry + INODE),
        born: words.loadWide(entry + BORN),
        unlinked: words.load(entry + UNLINKED) === 1,
      };
    }
  }

  private verify(read: Read, count: number): Buffer {
    // Node closes the descriptors of a worker that stops, and the number may since name another file.
    if (this.foreign && !isSameFile(read)) throw new Error('the thread that owned the file has stopped');
    if (count === 0) throw shrankError();
    this.tail.verify(read.fd, read.filePosition + count);
    return read.block.subarray(0, count);
  }
}

/** A deleted file's inode number goes to the next new file, which may even be born in the same clock tick. */
function isSameFile({ fd, inode, born, unlinked }: Read): boolean {
  const now = fs.fstatSync(fd);
  if (now.ino !== inode || (unlinked && now.nlink > 0)) return false;
  // Where Node cannot get birth times, it gives the change time instead, for every file.
  return now.birthtimeMs === born || (lacksBirthTime(now) && lacksBirthTime(fs.statSync('/')));
}

function lacksBirthTime({ birthtimeMs, ctimeMs }: fs.Stats): boolean {
  return birthtimeMs === ctimeMs;
}

function readError(cause: unknown): Error {
  const remedy = 'The file must only grow, and its owner must stay open, while it is read.';
  return storageError('read the stream from its file', cause, remedy);
}
