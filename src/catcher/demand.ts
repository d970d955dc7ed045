import type { Bell } from '../threads/bell.js';
import type { Words } from '../threads/words.js';

const WANTED = 0;
const FRONT = 2;
const GATHERING = 4;

/** How far readers in any thread want the stream. A rise of any offset wakes the filler. */
export class Demand {
  static readonly WORDS = 6;

  /** @param eager The filler pulls all that it can without being asked. */
  constructor(
    private readonly words: Words,
    private readonly at: number,
    private readonly filler: Bell,
    private readonly eager: boolean,
  ) {}

  /** A reader cannot go on until the length reaches this. Only that is worth losing or refusing bytes for. */
  get wanted(): number {
    return this.words.loadWide(this.at + WANTED);
  }

  /** What read-ahead counts from, or 0 if nothing was asked for yet. */
  get furthest(): number {
    return Math.max(this.wanted, this.words.loadWide(this.at + FRONT));
  }

  /** Like `wanted`, for a reader that frees nothing until it has it all, as in `peek`. */
  get gathering(): number {
    return this.words.loadWide(this.at + GATHERING);
  }

  want(offset: number, gathering: boolean): void {
    const nowGathering = gathering && this.words.raiseWide(this.at + GATHERING, offset);
    const nowWanted = this.words.raiseWide(this.at + WANTED, offset);
    if (nowGathering || (nowWanted && !this.eager)) this.filler.ring();
  }

  /**
   * For a reader that gives up gathering, so that a write no longer goes in by pieces for its sake. If this says
   * that it forgot, the caller wakes the readers, and those that still gather ask again.
   */
  forgetGathering(): boolean {
    // A filler that pulls on demand would meanwhile read ahead over the bytes that the others have gathered.
    if (this.eager) this.words.storeWide(this.at + GATHERING, 0);
    return this.eager;
  }

  /** A reader has read up to `offset`, so that the next bytes can be pulled while it works on those. */
  reached(offset: number): void {
    if (!this.eager && this.words.raiseWide(this.at + FRONT, offset)) this.filler.ring();
  }
}
