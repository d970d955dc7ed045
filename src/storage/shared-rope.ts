import { totalmem } from 'node:os';
import { copyBytes } from '../copy.js';
import { CatcherError } from '../errors.js';
import { reserveShared } from '../threads/reserve.js';
import { Words } from '../threads/words.js';
import type { Rope } from './rope.js';

/** The most that Node 20 reserves for one growable buffer. */
const SEGMENT = 2 ** 32;
const MAX_PAGE = 1024 * 1024;
const MAX_GROWTH = 64 * 1024 * 1024;
/** The most that `hash.update` and `fs.write` take in one call. */
const MAX_LENT_VIEW = 2 ** 31 - 1;
const SCRATCH_BYTES = 64 * 1024;
/** Enough to start a collection. Windows counts ballast against its commit limit, in each thread. */
const MAX_BALLAST = 128 * 1024 * 1024;
/** For the mappings and tables of even the shortest stream. */
const MIN_BALLAST = 32 * 1024;

/** Ballast is taken on in pieces of this, as each allocation may set off a collection. */
const BALLAST_STEP = 48 * 1024 * 1024;

/** Shared memory that this thread has met and has no ballast for yet. */
let unweighed = 0;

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
 * stream offset. Otherwise freed pages are used again, the warmest first, so that memory follows the most that
 * was ever held at once.
 */
export class SharedRope implements Rope {
  readonly overwrites: boolean;
  private readonly pageSize: number;
  private readonly pageTable: Words | undefined;
  private readonly tableLength: number;
  /** How much of each segment this thread has seen to exist. */
  private readonly seen: number[];
  /** Shared memory puts no pressure on the collector. Untouched ordinary memory of the same size does. */
  private readonly ballast: Buffer[] = [];

  // The owner's bookkeeping. Stream pages from `firstPage` up to `nextPage` have memory.
  private firstPage: number;
  private nextPage: number;
  private readonly freePages: number[] = [];
  private pagesMade = 0;
  private scratch: Buffer | undefined;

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
    this.weigh(MIN_BALLAST);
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

  // Shared memory is not lent to a source: many Node calls refuse it, and it may be recycled.
  space(): Buffer {
    this.scratch ??= Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    return this.scratch;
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
    const segment = this.memory.segments[index];
    if (address - index * SEGMENT + size > this.seen[index]) {
      const { byteLength } = segment;
      this.weigh(Math.max(0, Math.min(byteLength, MAX_BALLAST) - this.seen[index]));
      this.seen[index] = byteLength;
    }
    return segment;
  }

  private weigh(bytes: number): void {
    unweighed += bytes;
    if (unweighed < BALLAST_STEP) return;
    this.ballast.push(Buffer.allocUnsafeSlow(unweighed));
    unweighed = 0;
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
