import type { Words } from '../threads/words.js';

const SEALED = 1;

/**
 * The one word through which a fixed-memory buffer publishes: a 31-bit value above a seal bit. Once the word is
 * sealed, nothing more can be published.
 *
 * Another thread can fail the stream after the writer has found it open and before it publishes. A reader could
 * then report the failure and miss a write that succeeded. So a reader that finds the stream finished seals the
 * word, and only then looks for data one last time. Either it sees the write, or the write is refused.
 */
export class SealableWord {
  constructor(
    private readonly words: Words,
    private readonly at: number,
  ) {}

  /** The low 31 bits of what was last published. */
  get value(): number {
    return this.words.load(this.at) >>> 1;
  }

  /** For the writer, which last published `from`. Says `false` if the word is sealed. */
  move(from: number, to: number): boolean {
    return this.words.replace(this.at, from << 1, to << 1);
  }

  seal(): void {
    this.words.or(this.at, SEALED);
  }
}
