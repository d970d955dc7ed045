import fs from 'node:fs';
import { Words } from '../../threads/words.js';
import { allocateLendable } from '../lendable.js';
import { assertSameFile, assertSameInode, type FileIdentity, identify, MARK_BYTES } from './identity.js';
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
const DEVICE = 2;
const INODE = 4;
const BIRTH_TIME = 6;
const MARK = 8;
const FD = 10;
const ENTRY = 12;

interface FileRead extends FileIdentity {
  readonly fd: number;
  readonly filePosition: number;
  readonly block: Buffer;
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

  /**
   * Adds the file that holds the stream from `start` on.
   * @param markBytes What a spill file has before the stream's bytes.
   */
  add(fd: number, start: number, markBytes?: Buffer): void {
    const { device, inode, birthTime, mark } = identify(fd, markBytes);
    const entry = this.entry(this.words.load(NEXT));
    this.words.storeWide(entry + START, start);
    this.words.storeWide(entry + DEVICE, device);
    this.words.storeWide(entry + INODE, inode);
    this.words.storeWide(entry + BIRTH_TIME, birthTime);
    this.words.storeWide(entry + MARK, mark);
    this.words.store(entry + FD, fd);
    this.words.add(NEXT, 1);
  }

  removeOldest(): void {
    this.words.add(FIRST, 1);
  }

  /** From 1 to `max` bytes at `position`, in memory that is never used again. */
  readSync(position: number, max: number): Buffer {
    const read = this.plan(position, max);
    try {
      if (this.foreign) assertSameInode(read.fd, read);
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

  private start(read: FileRead): Promise<Buffer> {
    return new Promise<number>((resolve, reject) => {
      if (this.foreign) assertSameInode(read.fd, read);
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

  // It searches from the newest entry back, because the owner may be reusing those before `position`.
  private plan(position: number, max: number): FileRead {
    const { words } = this;
    let size = max;
    for (let number = words.load(NEXT) - 1; ; number--) {
      const entry = this.entry(number);
      const start = words.loadWide(entry + START);
      if (start > position && number > words.load(FIRST)) {
        size = Math.min(size, start - position);
        continue;
      }
      const mark = words.loadWide(entry + MARK);
      return {
        fd: words.load(entry + FD),
        filePosition: Math.max(0, position - start) + (mark === 0 ? 0 : MARK_BYTES),
        block: allocateLendable(size),
        device: words.loadWide(entry + DEVICE),
        inode: words.loadWide(entry + INODE),
        birthTime: words.loadWide(entry + BIRTH_TIME),
        mark,
      };
    }
  }

  private verify(read: FileRead, count: number): Buffer {
    if (this.foreign) assertSameFile(read.fd, read);
    if (count === 0) throw shrankError();
    this.tail.verify(read.fd, read.filePosition + count);
    return read.block.subarray(0, count);
  }
}

function readError(cause: unknown): Error {
  const remedy = 'The file must only grow, and its owner must stay open, while it is read.';
  return storageError('read the stream from its file', cause, remedy);
}
