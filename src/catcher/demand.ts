import type { Bell } from '../threads/bell.js';
import type { Words } from '../threads/words.js';

const WANTED = 0;
const FRONT = 2;
const GATHERING = 4;

/** How far readers in any thread want the stream. Each offset only rises, and a rise wakes the filler. */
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

  /** A reader has read up to `offset`, so that the next bytes can be pulled while it works on those. */
  reached(offset: number): void {
    if (!this.eager && this.words.raiseWide(this.at + FRONT, offset)) this.filler.ring();
  }
}
