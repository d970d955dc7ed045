import fs from 'node:fs';
import type { Words } from '../../threads/words.js';
import { shrankError } from './storage-error.js';

const TAIL_BYTES = 512;

const VERSION = 0;
// Two slots, so that a reader always finds one whole, even if the owner is stopped while it writes the other.
const SLOTS = 2;
const END = 0;
const TAIL = 2;
const SLOT = TAIL + TAIL_BYTES / 4;

const newTail: Int32Array = new Int32Array(TAIL_BYTES / 4);
const knownTail: Int32Array = new Int32Array(TAIL_BYTES / 4);
const foundTail: Buffer = Buffer.alloc(TAIL_BYTES);

/**
 * Notices that a file was truncated and filled again, which its size cannot show. The owner keeps the last bytes
 * that it knows of, and any thread compares the file with them after it has read from it.
 */
export class TailCheck {
  static readonly WORDS: number = SLOTS + 2 * SLOT;

  constructor(
    private readonly words: Words,
    private readonly at: number,
  ) {}

  /** For the owner, before it publishes that the file has grown to `end`. */
  extend(fd: number, end: number): void {
    const { words } = this;
    const size = Math.min(end, TAIL_BYTES);
    if (fs.readSync(fd, newTail, 0, size, end - size) < size) throw shrankError();
    // The order matters: if the old tail is still there after that read, the file was not replaced before it.
    this.verify(fd, end);
    const slot = this.slot(words.load(this.at + VERSION) + 1);
    words.storeWide(slot + END, end);
    for (let i = 0; i < size / 4; i++) words.store(slot + TAIL + i, newTail[i]);
    words.add(this.at + VERSION, 1);
  }

  /** To call after a read up to `readEnd`. Throws if the file no longer has the tail that the owner saw. */
  verify(fd: number, readEnd: number): void {
    const end = this.loadKnown();
    if (end === 0) return;
    const size = Math.min(end, TAIL_BYTES);
    const count = fs.readSync(fd, foundTail, 0, size, end - size);
    // What is left of a shrunken file can be trusted only if all of it was compared.
    if (count < size && (end > size || count < readEnd)) throw shrankError();
    if (foundTail.compare(new Uint8Array(knownTail.buffer), 0, count, 0, count) !== 0) {
      throw new Error('the file was truncated or overwritten');
    }
  }

  /** Copies the tail to `knownTail`, and gives where it ends. */
  private loadKnown(): number {
    const { words } = this;
    for (;;) {
      const version = words.load(this.at + VERSION);
      if (version === 0) return 0;
      const slot = this.slot(version);
      const end = words.loadWide(slot + END);
      for (let i = 0; i < knownTail.length; i++) knownTail[i] = words.load(slot + TAIL + i);
      if (version === words.load(this.at + VERSION)) return end;
    }
  }

  private slot(version: number): number {
    return this.at + SLOTS + (version & 1) * SLOT;
  }
}
