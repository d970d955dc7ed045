import { totalmem } from 'node:os';
import { copyBytes } from '../copy.js';
import { CatcherError } from '../errors.js';
import { Ballast, reserveShared } from '../threads/reserve.js';
import { Words } from '../threads/words.js';
import type { Rope } from './rope.js';

/** The most that Node 20 reserves for one growable buffer. */
const SEGMENT = 2 ** 32;
const MAX_PAGE = 1024 * 1024;
const MAX_GROWTH = 64 * 1024 * 1024;
/** The most that `hash.update` and `fs.write` take in one call. */
const MAX_LENT_VIEW = 2 ** 31 - 1;
const SCRATCH_BYTES = 64 * 1024;
/** Reading straight into smaller pages would cost more in system calls than the copy does. */
const MIN_DIRECT_PAGE = 64 * 1024;

/** All that another thread needs to read a shared rope. */
export interface RopeMemory {
  /** Reserved address space, which is committed as it grows. Every thread sees growth without a message. */
  readonly segments: SharedArrayBuffer[];
  readonly pageSize: number;
  /** For a rope that overwrites: a ring that gives each page of the stream its page of memory. */
  readonly pageTable: SharedArrayBuffer | undefined;
}

/**
 * A rope in shared memory, which can grow but never shrink. If nothing is ever freed, each byte lies at its
 * stream offset. Otherwise freed pages are used again, the last freed first, so that memory follows the most that
 * was ever held at once.
 */
export class SharedRope implements Rope {
  readonly overwrites: boolean;
  readonly isLending = false;
  private readonly pageSize: number;
  private readonly pageTable: Words | undefined;
  private readonly tableLength: number;
  /** How much of each segment this thread has seen to exist. */
  private readonly seen: number[];
  private readonly ballast = new Ballast();

  // The owner's bookkeeping. Stream pages from `firstPage` up to `nextPage` have memory.
  private firstPage: number;
  private nextPage: number;
  private readonly freePages: number[] = [];
  private pagesMade = 0;
  private scratch: Buffer | undefined;
  private directSpaceGiven = false;

  /** @param end Where the next appended byte goes. */
  constructor(
    readonly memory: RopeMemory,
    private end = 0,
  ) {
    this.overwrites = memory.pageTable !== undefined;
    this.pageSize = memory.pageSize;
    this.pageTable = memory.pageTable && new Words(memory.pageTable);
    this.tableLength = (memory.pageTable?.byteLength ?? 0) / 4;
    this.seen = memory.segments.map(() => 0);
    this.firstPage = Math.floor(end / this.pageSize);
    this.nextPage = this.firstPage;
    this.noticeGrowth();
  }

  /** An empty rope at stream offset `start` that can hold `capacity` bytes at a time. */
  static create(start: number, capacity: number, overwrites: boolean): SharedRope {
    let size = capacity > SEGMENT ? Math.min(capacity, totalmem()) : capacity;
    let pageSize = SEGMENT;
    let pageTable: SharedArrayBuffer | undefined;
    if (overwrites) {
      pageSize = Math.min(MAX_PAGE, 2 ** Math.max(6, Math.floor(Math.log2(size / 4))));
      // What is held may start and end inside a page, and the table's length must be even.
      const pages = 2 * Math.ceil(size / pageSize / 2) + 2;
      pageTable = new SharedArrayBuffer(pages * 4);
      size = pages * pageSize;
    }
    const segments: SharedArrayBuffer[] = [];
    for (let left = size; left > 0; left -= SEGMENT) {
      segments.push(reserveShared(0, Math.min(left, SEGMENT)));
    }
    return new SharedRope({ segments, pageSize, pageTable }, start);
  }

  append(bytes: Uint8Array): void {
    if (this.directSpaceGiven && this.isInPlace(bytes)) {
      this.end += bytes.length;
      return;
    }
    for (let done = 0; done < bytes.length; ) {
      if (this.pageTable && this.end >= this.nextPage * this.pageSize) this.addPage(this.pageTable);
      const size = Math.min(bytes.length - done, this.pageSize - remainder(this.end, this.pageSize));
      const address = this.address(this.end);
      this.commit(address, size);
      copyBytes(this.bytesAt(address, size), 0, bytes, done, size, true);
      this.end += size;
      done += size;
    }
  }

  wouldKeep(): boolean {
    return false;
  }

  // Shared memory is not lent to a source: many Node calls refuse it, and it may be overwritten.
  space(): Buffer {
    this.scratch ??= Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    return this.scratch;
  }

  // The page that `end` lies in is never freed, and no reader looks past `end`. The table has two pages more than
  // the capacity needs, so there is one for this even while the window is full.
  directSpace(): Uint8Array | undefined {
    const { end, pageSize, pageTable } = this;
    if (pageSize < MIN_DIRECT_PAGE) return undefined;
    if (pageTable && end >= this.nextPage * pageSize) this.addPage(pageTable);
    const address = this.address(end);
    const reserved = this.memory.segments[Math.floor(address / SEGMENT)]?.maxByteLength ?? 0;
    const size = Math.min(
      MAX_PAGE,
      pageSize - remainder(end, pageSize),
      reserved - remainder(address, SEGMENT),
    );
    if (size <= 0) return undefined;
    this.commit(address, size);
    this.directSpaceGiven = true;
    return this.bytesAt(address, size);
  }

  free(offset: number): void {
    while (this.pageTable && (this.firstPage + 1) * this.pageSize <= offset) {
      this.freePages.push(this.pageTable.load(this.firstPage++ % this.tableLength));
    }
  }

  copy(position: number, target: Uint8Array, to: number, count: number): void {
    for (let done = 0; done < count; ) {
      const at = position + done;
      const size = Math.min(count - done, this.pageSize - remainder(at, this.pageSize));
      copyBytes(target, to + done, this.bytesAt(this.address(at), size), 0, size, true);
      done += size;
    }
  }

  view(position: number, max: number): Buffer {
    const size = Math.min(max, this.pageSize - remainder(position, this.pageSize), MAX_LENT_VIEW);
    const address = this.address(position);
    return Buffer.from(this.segmentAt(address, size), remainder(address, SEGMENT), size);
  }

  // With nothing freed, pages were made in stream order.
  whole(length: number): Buffer | undefined {
    return length <= SEGMENT ? Buffer.from(this.segmentAt(0, length), 0, length) : undefined;
  }

  /** Tells the collector how much memory the rope has by now, whether or not this thread has read it. */
  noticeGrowth(): void {
    for (const [index, { byteLength }] of this.memory.segments.entries()) this.seen[index] = byteLength;
    this.ballast.match(this.seen.reduce((sum, bytes) => sum + bytes, 0));
  }

  private isInPlace(bytes: Uint8Array): boolean {
    if (this.pageTable && this.end >= this.nextPage * this.pageSize) return false;
    const address = this.address(this.end);
    const segment = this.memory.segments[Math.floor(address / SEGMENT)];
    return bytes.byteOffset === remainder(address, SEGMENT) && bytes.buffer === segment;
  }

  private address(position: number): number {
    if (!this.pageTable) return position;
    const page = Math.floor(position / this.pageSize);
    return (this.pageTable.load(page % this.tableLength) - page) * this.pageSize + position;
  }

  private bytesAt(address: number, size: number): Uint8Array {
    return new Uint8Array(this.segmentAt(address, size), remainder(address, SEGMENT), size);
  }

  private segmentAt(address: number, size: number): SharedArrayBuffer {
    const index = Math.floor(address / SEGMENT);
    if (address - index * SEGMENT + size > this.seen[index]) this.noticeGrowth();
    return this.memory.segments[index];
  }

  private addPage(pageTable: Words): void {
    const page = this.freePages.pop() ?? this.pagesMade++;
    // An overtaken reader may follow this entry to any part of the page, so all of it must exist.
    this.commit(page * this.pageSize, this.pageSize);
    pageTable.store(this.nextPage++ % this.tableLength, page);
  }

  private commit(address: number, size: number): void {
    const index = Math.floor(address / SEGMENT);
    const needed = address - index * SEGMENT + size;
    if (needed <= this.seen[index]) return;
    const segment = this.memory.segments[index];
    if (!segment || needed > segment.maxByteLength) {
      const message = 'The stream is larger than the memory of this machine. Set maxBytes and whenFull.';
      throw new CatcherError('ERR_FULL', message, { limit: totalmem() });
    }
    const { byteLength, maxByteLength } = segment;
    if (needed <= byteLength) return;
    segment.grow(Math.min(maxByteLength, Math.max(needed, byteLength + Math.min(byteLength, MAX_GROWTH))));
  }
}

// `%` on numbers past 31 bits is a library call; with a power of two, this is exact and stays inline.
function remainder(value: number, powerOfTwo: number): number {
  return value - Math.floor(value / powerOfTwo) * powerOfTwo;
}
