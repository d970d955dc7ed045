import { copyBytes } from '../copy.js';
import { type Block, BlockPool } from './block-pool.js';
import { chunkSize, type Growth } from './growth.js';
import { allocateLendable, detachedError, makeLendable } from './lendable.js';
import { BORROWED, type Bookmark, LENT, type Rope, type ViewLifetime } from './rope.js';

/** Touching fresh memory costs more than anything else, so a stable chunk of this size is kept as it is. */
const KEEP_FROM = 16 * 1024;
const EMPTY: Buffer = Buffer.alloc(0);

export interface RopeShape {
  readonly growth: Growth;
  readonly growthIsDefault?: boolean;
  readonly recordSize: number;
  /** The size of the first chunk, or 0 to leave it to `growth`. */
  readonly lengthHint: number;
}

/**
 * A rope in ordinary memory. Each chunk is a source's own, kept as it came, or a part of a block that bytes were
 * copied into. A freed block is used again only if no reader can still have a view of it.
 */
export class LocalRope implements Rope {
  readonly overwrites = false;

  // Chunk `i` holds the stream from `starts[i]` up to `starts[i + 1]`. It may be longer than that.
  private readonly chunks: Buffer[] = [];
  private readonly starts: number[];
  private readonly blocks: (Block | undefined)[] = [];
  private firstHeld = 0;

  // Copies go to `block`, which is `memory`, at `used`. While `growing`, the last chunk ends there.
  private readonly pool = new BlockPool();
  private block: Block | undefined;
  private memory = EMPTY;
  private used = 0;
  private growing = false;
  private blocksStarted = 0;
  private spaceLent = false;

  // The memory under the last chunk that was kept, since which offset, and how much of it has been kept.
  private kept: ArrayBufferLike | undefined;
  private keptSince = 0;
  private keptBytes = 0;

  // Readers that keep up with a live stream all ask for the same view.
  private lastView = EMPTY;
  private lastViewStart = 0;
  /** Where the last `LENT` view ended. */
  private lentUpTo = -1;

  constructor(
    start: number,
    private readonly shape: RopeShape,
  ) {
    this.starts = [start];
  }

  get isLending(): boolean {
    return this.lentUpTo >= this.starts[this.firstHeld];
  }

  /** The memory that the next bytes will be copied into. Appending a prefix of it copies nothing. */
  space(): Buffer {
    if (this.used >= this.memory.length) this.startBlock();
    this.spaceLent = true;
    return this.memory.subarray(this.used);
  }

  append(bytes: Uint8Array, stable: boolean): void {
    if (this.spaceLent && this.isInSpace(bytes)) this.extend(bytes.length);
    else if (!stable || !this.tryKeep(bytes)) this.copyIn(bytes);
  }

  free(offset: number): void {
    const { chunks, starts, blocks } = this;
    const closed = chunks.length - (this.growing ? 1 : 0);
    while (this.firstHeld < closed && starts[this.firstHeld + 1] <= offset) this.freeChunk(this.firstHeld++);
    if (offset > this.lastViewStart) this.lastView = EMPTY;
    if (this.firstHeld === chunks.length) this.kept = undefined;
    if (this.firstHeld > 32 && this.firstHeld * 2 > chunks.length) {
      chunks.splice(0, this.firstHeld);
      starts.splice(0, this.firstHeld);
      blocks.splice(0, this.firstHeld);
      this.firstHeld = 0;
    }
  }

  copy(position: number, target: Uint8Array, to: number, count: number, bookmark: Bookmark): void {
    for (let done = 0; done < count; ) {
      const at = position + done;
      const index = this.find(at, bookmark);
      const size = Math.min(count - done, this.starts[index + 1] - at);
      copyBytes(target, to + done, this.chunkAt(index), at - this.starts[index], size, false);
      done += size;
    }
  }

  view(position: number, max: number, bookmark: Bookmark, lifetime: ViewLifetime): Buffer {
    const index = this.find(position, bookmark);
    const chunk = this.chunkAt(index);
    const block = this.blocks[index];
    const size = Math.min(max, this.starts[index + 1] - position);
    if (lifetime === LENT) {
      this.lentUpTo = position + size;
      if (block) block.lent = true;
    } else if (block && lifetime === BORROWED) {
      block.borrowers++;
      bookmark.borrowed = block;
    }
    if (size === chunk.length) return chunk;
    if (position !== this.lastViewStart || size !== this.lastView.length) {
      const from = position - this.starts[index];
      this.lastView = chunk.subarray(from, from + size);
      this.lastViewStart = position;
    }
    return this.lastView;
  }

  whole(length: number): Buffer | undefined {
    if (this.chunks.length === 0 || this.starts[1] < length) return undefined;
    const chunk = this.chunkAt(0);
    // A chunk sized by a hint that was far too high is better let go.
    return chunk.length > 2 * length + 4096 ? undefined : chunk.subarray(0, length);
  }

  wouldKeep(bytes: Uint8Array): boolean {
    return this.memoryToKeep(bytes) !== undefined;
  }

  directSpace(): undefined {
    // A reader can detach this memory through any view of it, and so have it freed while the system writes to it.
    return undefined;
  }

  private freeChunk(index: number): void {
    const block = this.blocks[index];
    this.chunks[index] = EMPTY;
    this.blocks[index] = undefined;
    if (block && --block.chunks === 0 && block !== this.block) this.pool.put(block);
  }

  private get end(): number {
    return this.starts[this.chunks.length];
  }

  private isInSpace(bytes: Uint8Array): boolean {
    return bytes.byteOffset === this.used && bytes.buffer === this.memory.buffer;
  }

  private memoryToKeep(bytes: Uint8Array): ArrayBufferLike | undefined {
    const { lengthHint } = this.shape;
    // Up to the hint, bytes belong in the one chunk that finalising will keep.
    if (bytes.length < KEEP_FROM || (this.end < lengthHint && bytes.length < lengthHint)) return undefined;
    // Asking a view for this is slow.
    const { buffer } = bytes;
    return buffer === this.kept || makeLendable(buffer) ? buffer : undefined;
  }

  private tryKeep(bytes: Uint8Array): boolean {
    const buffer = this.memoryToKeep(bytes);
    if (!buffer) return false;
    if (buffer !== this.kept) {
      this.copyOutIfSparse();
      this.kept = buffer;
      this.keptSince = this.end;
      this.keptBytes = 0;
    }
    this.keptBytes += bytes.length;
    this.starts.push(this.end + bytes.length);
    this.chunks.push(Buffer.isBuffer(bytes) ? bytes : Buffer.from(buffer, bytes.byteOffset, bytes.length));
    this.blocks.push(undefined);
    this.growing = false;
    return true;
  }

  /** A view keeps all the memory under it alive, however little of that is part of the stream. */
  private copyOutIfSparse(): void {
    const { chunks, starts, kept } = this;
    if (!kept || 2 * this.keptBytes >= kept.byteLength) return;
    for (let index = chunks.length - 1; index >= this.firstHeld && starts[index] >= this.keptSince; index--) {
      if (chunks[index].buffer !== kept) continue;
      const copy = allocateLendable(chunks[index].length);
      copy.set(chunks[index]);
      chunks[index] = copy;
    }
  }

  private chunkAt(index: number): Buffer {
    const chunk = this.chunks[index];
    if (chunk.length === 0) throw detachedError();
    return chunk;
  }

  private copyIn(bytes: Uint8Array): void {
    const { length } = bytes;
    if (length > this.memory.length - this.used) {
      this.copyAcrossBlocks(bytes);
      return;
    }
    this.memory.set(bytes, this.used);
    this.extend(length);
  }

  private copyAcrossBlocks(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      if (this.used >= this.memory.length) this.startBlock(bytes.length);
      const size = Math.min(bytes.length - done, this.memory.length - this.used);
      copyBytes(this.memory, this.used, bytes, done, size, false);
      this.extend(size);
      done += size;
    }
  }

  private extend(size: number): void {
    if (!this.growing) {
      this.starts.push(this.end);
      this.chunks.push(this.used === 0 ? this.memory : this.memory.subarray(this.used));
      this.blocks.push(this.block);
      (this.block as Block).chunks++;
      this.growing = true;
    }
    this.starts[this.chunks.length] += size;
    this.used += size;
  }

  private startBlock(writeSize = 0): void {
    const { growth, growthIsDefault, recordSize } = this.shape;
    // An allocation costs as much as the rest of a short stream, so sizes too small for two writes are skipped.
    const least = growthIsDefault && growth.kind !== 'constant' ? Math.min(2 * writeSize, growth.max) : 0;
    let size = chunkSize(growth, this.blocksStarted++);
    while (size < least) size = chunkSize(growth, this.blocksStarted++);
    if (this.block?.chunks === 0) this.pool.put(this.block);
    this.block = this.hintedBlock() ?? this.pool.take(Math.max(recordSize, size - (size % recordSize)));
    this.memory = this.block.bytes;
    this.used = 0;
    this.growing = false;
  }

  // The system commits the pages of a large allocation only as they are written.
  private hintedBlock(): Block | undefined {
    if (this.end > 0 || this.shape.lengthHint === 0) return undefined;
    try {
      return this.pool.take(this.shape.lengthHint);
    } catch {
      return undefined;
    }
  }

  private find(position: number, bookmark: Bookmark): number {
    const { starts } = this;
    let low = bookmark.chunk;
    let high = this.chunks.length - 1;
    if (low <= high && starts[low] <= position) {
      if (position < starts[low + 1]) return low;
      if (position < starts[low + 2]) return ++bookmark.chunk;
    }
    for (low = this.firstHeld; low < high; ) {
      const middle = (low + high + 1) >>> 1;
      if (starts[middle] <= position) low = middle;
      else high = middle - 1;
    }
    bookmark.chunk = low;
    return low;
  }
}
