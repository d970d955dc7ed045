import { allocateLendable } from './lendable.js';

/** Readers that catch up free a window's blocks all at once. No more than this is kept for use again. */
const MAX_SPARE_BYTES = 8 * 1024 * 1024;

/** Ordinary memory that a rope copies bytes into. */
export interface Block {
  readonly bytes: Buffer;
  /** How many of the rope's chunks lie in it. */
  chunks: number;
  /** How many readers have a borrowed view of it. */
  borrowers: number;
  /** A reader may keep a view of it for ever, so it is never used again. */
  lent: boolean;
}

/**
 * Gives a rope's freed blocks back to it. Fresh memory costs a page fault for each 4 KiB, and makes V8 start a
 * full collection every 16 MB or so.
 */
export class BlockPool {
  /** Oldest first. Held weakly, so that a stream that has ended or gone quiet does not keep them. */
  private spares: WeakRef<Block[]> | undefined;

  take(size: number): Block {
    const spares = this.spares?.deref();
    // A block that is still borrowed is left to the collector, and so is one that a reader has detached.
    for (let block = spares?.shift(); block; block = spares?.shift()) {
      if (block.borrowers === 0 && block.bytes.length === size) return block;
    }
    return { bytes: allocateLendable(size), chunks: 0, borrowers: 0, lent: false };
  }

  /** The rope has freed every byte in `block`. */
  put(block: Block): void {
    if (block.lent) return;
    let spares = this.spares?.deref();
    if (!spares) {
      spares = [];
      this.spares = new WeakRef(spares);
    }
    if ((spares.length + 1) * Math.max(block.bytes.length, 8192) <= MAX_SPARE_BYTES) spares.push(block);
  }
}
