import { isShared } from '../checks.js';
import { fence, type Words } from '../threads/words.js';
import { FileTable } from './files/file-table.js';
import { defaultGrowth } from './growth.js';
import { detachedError } from './lendable.js';
import { LocalRope } from './local-rope.js';
import { HELD, type Rope } from './rope.js';
import { type RopeMemory, SharedRope } from './shared-rope.js';

const FLOOR = 0;
const MEMORY_START = 2;
const FINAL_LENGTH = 4;
const FINALIZED = 6;

export interface StoreMemory {
  readonly rope: RopeMemory;
  readonly files: SharedArrayBuffer | undefined;
}

/**
 * One thread's view of where the stream's bytes are:
 *
 *     gone │ in files │ in the rope │ not yet stored
 *        floor   memoryStart       end
 *
 * The owner raises a bound first and only then reuses what lay below it. A reader copies first and then checks
 * the bound, so it never keeps bytes that changed under it.
 */
export class Store {
  static readonly WORDS = 8;

  /** Past the last stored byte. Only the owner knows it; readers go by the length index. */
  end = 0;
  /** `backing`, without the check for detached memory. */
  whole: Buffer | undefined;
  backingIsShared = false;

  constructor(
    private readonly words: Words,
    private readonly at: number,
    public rope: Rope,
    readonly files: FileTable | undefined,
  ) {}

  static attach(words: Words, at: number, { rope, files }: StoreMemory): Store {
    return new Store(words, at, new SharedRope(rope), files && FileTable.attach(files));
  }

  /** The whole stream in one piece, once it is finalised. It takes the place of the rope and the files. */
  get backing(): Buffer | undefined {
    const { whole } = this;
    if (whole?.length === 0 && this.words.loadWide(this.at + FINAL_LENGTH) > 0) throw detachedError();
    return whole;
  }

  /** How many bytes below `length` this thread has in memory. */
  memoryBytes(length: number): number {
    return this.whole ? length : Math.max(0, length - this.memoryStart);
  }

  get floor(): number {
    return this.words.loadWide(this.at + FLOOR);
  }

  get memoryStart(): number {
    return this.words.loadWide(this.at + MEMORY_START);
  }

  /** In any thread. Nothing is freed from then on. */
  get finalized(): boolean {
    return this.words.load(this.at + FINALIZED) !== 0;
  }

  append(bytes: Uint8Array, stable: boolean): void {
    this.rope.append(bytes, stable);
    this.end += bytes.length;
  }

  /** Takes in bytes that were put into the file from outside, before anything is appended. */
  extendOnDisk(end: number): void {
    this.end = end;
    this.words.storeWide(this.at + MEMORY_START, end);
  }

  /** Frees the memory below `offset`, whose bytes are in a file or no longer wanted. */
  evict(offset: number): void {
    if (!this.words.raiseWide(this.at + MEMORY_START, offset)) return;
    fence();
    if (!this.whole) this.rope.free(offset);
  }

  /** Gives up the bytes below `offset`. */
  discard(offset: number): void {
    // The floor goes first: a reader that finds itself below the memory must not look for a file.
    this.words.storeWide(this.at + FLOOR, offset);
    this.evict(offset);
  }

  /** Moves the bytes to shared memory that can hold `capacity` bytes at a time. */
  share(capacity: number, overwrites: boolean): void {
    const start = this.memoryStart;
    const rope = SharedRope.create(start, capacity, overwrites);
    const bookmark = { chunk: 0 };
    for (let at = start; at < this.end; ) {
      const piece = this.backing?.subarray(at) ?? this.rope.view(at, this.end - at, bookmark, HELD);
      rope.append(piece);
      at += piece.length;
    }
    this.rope = rope;
    if (this.backing) this.adopt(this.inOnePiece(this.backing.length) ?? this.backing);
  }

  /** What another thread needs to attach, once the store is shared and until it is dropped. */
  get memory(): StoreMemory {
    return { rope: (this.rope as SharedRope).memory, files: this.files?.share() };
  }

  /** The whole of an ended stream, if that takes no copy. */
  inOnePiece(length: number): Buffer | undefined {
    return this.memoryStart === 0 ? this.rope.whole(length) : undefined;
  }

  /** Makes `backing` this thread's store, and marks the stream as finalised for all threads. */
  adopt(backing: Buffer): Buffer {
    this.whole = backing;
    this.backingIsShared = isShared(backing.buffer);
    if (this.rope instanceof LocalRope) this.rope = emptyRope();
    this.words.storeWide(this.at + FINAL_LENGTH, backing.length);
    this.words.store(this.at + FINALIZED, 1);
    return backing;
  }

  /** Follows a finalisation made in another thread, if that takes no copy. */
  adoptIfFinalized(): void {
    const backing = this.finalized && this.inOnePiece(this.words.loadWide(this.at + FINAL_LENGTH));
    if (backing) this.adopt(backing);
  }

  /** Lets go of this thread's references to the memory. */
  drop(): void {
    // The memory is freed only by a collection, which this thread may otherwise never have a reason for.
    if (this.rope instanceof SharedRope) this.rope.noticeGrowth();
    this.rope = emptyRope();
    this.whole = undefined;
  }
}

export function emptyRope(): LocalRope {
  return new LocalRope(0, { growth: defaultGrowth(0), recordSize: 1, lengthHint: 0 });
}
