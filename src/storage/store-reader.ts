import { copyBytes } from '../copy.js';
import { fence } from '../threads/words.js';
import type { Block } from './block-pool.js';
import { allocateLendable } from './lendable.js';
import { type Bookmark, HELD, LENT, type ViewLifetime } from './rope.js';
import type { Store } from './store.js';

/** The bytes are on their way from a file. */
export const LOADING = 0;
/** The bytes are no longer held. */
export const GONE = -1;
export type Miss = typeof LOADING | typeof GONE;

const MAX_COPIED_VIEW = 64 * 1024;

// Blocks double while a reader goes straight on, so that a seek stays cheap.
const MIN_BLOCK = 64 * 1024;
const MAX_BLOCK = 512 * 1024;
const NO_BLOCK: Buffer = Buffer.alloc(0);

/** One reader's way into the store, wherever the bytes are. It takes no lock. */
export class StoreReader implements Bookmark {
  chunk = 0;
  borrowed: Block | undefined;
  /** Read files with blocking calls, instead of answering `LOADING`. */
  blocking = false;

  private block = NO_BLOCK;
  private blockStart = 0;
  private scratch: Buffer | undefined;
  private loading = false;
  private failure: { error: unknown; position: number } | undefined;

  /** @param onLoaded Called when it is worth asking again after `LOADING`. */
  constructor(
    private readonly store: Store,
    private readonly onLoaded: () => void,
  ) {}

  /**
   * Copies from 1 to `count` bytes and returns how many, or a `Miss`. A read from a file takes more than
   * that, but nothing past `known`, the published length.
   */
  copy(position: number, target: Uint8Array, to: number, count: number, known: number): number {
    const { store } = this;
    const { backing } = store;
    if (backing) {
      copyBytes(target, to, backing, position, count, store.backingIsShared);
      return count;
    }
    if (position >= store.memoryStart) {
      store.rope.copy(position, target, to, count, this);
      if (this.wasIntact(position)) return count;
    }
    const bytes = this.fromFile(position, count, known);
    if (typeof bytes === 'number') return bytes;
    copyBytes(target, to, bytes, 0, bytes.length, false);
    return bytes.length;
  }

  /** From 1 to `max` bytes. */
  view(position: number, max: number, known: number, lifetime: ViewLifetime): Buffer | Miss {
    const { store } = this;
    if (store.rope.overwrites && !store.backing) store.adoptIfFinalized();
    const { backing, rope } = store;
    if (backing) return backing.subarray(position, position + max);
    if (lifetime === HELD) return rope.view(position, max, this, lifetime);
    if (position >= store.memoryStart) {
      if (!rope.overwrites) return rope.view(position, max, this, lifetime);
      const view = this.bufferFor(Math.min(max, MAX_COPIED_VIEW), lifetime);
      rope.copy(position, view, 0, view.length, this);
      if (this.wasIntact(position)) return view;
    }
    return this.fromFile(position, max, known);
  }

  /** The last `BORROWED` view is no longer in use. */
  endBorrow(): void {
    if (this.borrowed) this.borrowed.borrowers--;
    this.borrowed = undefined;
  }

  drop(): void {
    this.block = NO_BLOCK;
    this.scratch = undefined;
  }

  private bufferFor(size: number, lifetime: ViewLifetime): Buffer {
    if (lifetime === LENT) return Buffer.allocUnsafe(size);
    if (!this.scratch?.length) this.scratch = allocateLendable(MAX_COPIED_VIEW);
    return this.scratch.subarray(0, size);
  }

  // The counterpart of `Store.evict`, which raises the bound before the memory is written again.
  private wasIntact(position: number): boolean {
    if (!this.store.rope.overwrites) return true;
    fence();
    return position >= this.store.memoryStart;
  }

  private fromFile(position: number, max: number, known: number): Buffer | Miss {
    const { store } = this;
    const grown = position === this.blockStart + this.block.length ? 2 * this.block.length : 0;
    const blockBytes = Math.min(MAX_BLOCK, Math.max(MIN_BLOCK, grown, max));
    const size = Math.min(known, store.memoryStart, position + blockBytes) - position;
    if (!store.files || position < store.floor) return GONE;
    if (position < this.blockStart || position >= this.blockStart + this.block.length) {
      if (this.blocking) {
        try {
          this.accept(position, store.files.readSync(position, size));
        } catch (error) {
          this.failure = { error, position };
        }
        if (position < store.floor) return GONE;
      }
      this.reportFailure(position);
      if (!this.blocking) return this.load(position, size);
    }
    const from = position - this.blockStart;
    return this.block.subarray(from, Math.min(this.block.length, from + max));
  }

  private load(position: number, size: number): Miss {
    if (this.loading) return LOADING;
    this.loading = true;
    this.store.files
      ?.read(position, size)
      .then(
        (block) => this.accept(position, block),
        (error) => {
          this.failure = { error, position };
        },
      )
      .then(() => {
        this.loading = false;
        this.onLoaded();
      });
    return LOADING;
  }

  // A file is closed only after the floor has passed it, so a read from above the floor met the right file.
  private accept(position: number, block: Buffer): void {
    if (position < this.store.floor) return;
    this.block = block;
    this.blockStart = position;
    this.failure = undefined;
  }

  private reportFailure(position: number): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure?.position === position) throw failure.error;
  }
}
