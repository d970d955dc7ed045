import type { Words } from '../threads/words.js';

const SEALED = 1;

/**
 * The one word through which a fixed-memory buffer publishes: a 31-bit value above a seal bit.
 *
 * Another thread can fail the stream between the writer's look at the outcome and its publication. So a reader
 * that finds the outcome settled seals the word before its last look. The publication is then either seen by
 * that look or refused, and nothing lands behind an error.
 */
export class Frontier {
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
