import type { Words } from './words.js';

/**
 * The one word that publishes a stream: bytes below `length` are stored and may be read without a lock.
 * Sealing, which makes the length final, sets the sign of the same word. So if another thread aborts the stream
 * while bytes are being published, every reader still sees the same final length.
 */
export class LengthIndex {
  static readonly WORDS = 2;

  constructor(
    private readonly words: Words,
    private readonly at: number,
  ) {}

  get length(): number {
    const word = this.words.loadWide(this.at);
    return word < 0 ? -word - 1 : word;
  }

  /** Read this before `length` to know whether that length is final. */
  get sealed(): boolean {
    return this.words.loadWide(this.at) < 0;
  }

  /** Whether the length is still `length`, and may grow. */
  isOpenAt(length: number): boolean {
    return this.words.loadWide(this.at) === length;
  }

  /** Only the filler calls this, after storing the bytes. It does nothing once the index is sealed. */
  publish(length: number): void {
    const word = this.words.loadWide(this.at);
    if (word >= 0) this.words.replaceWide(this.at, word, length);
  }

  /** From any thread. */
  seal(): void {
    for (;;) {
      const word = this.words.loadWide(this.at);
      if (word < 0 || this.words.replaceWide(this.at, word, -word - 1)) return;
    }
  }
}
