import type { LengthIndex } from '../../threads/length-index.js';
import type { Words } from '../../threads/words.js';
import type { Bells } from './bells.js';

const WANTED = 0;
const REACHED = 2;
const GATHERING = 4;

/** How far readers in any thread want the stream. A rise of any offset wakes the owner. */
export class Demand {
  static readonly WORDS = 6;

  /**
   * @param eager The filler pulls all that it can without being asked.
   * @param stream Its `holds.awaited` is not 0 while the filler waits for room.
   */
  constructor(
    private readonly words: Words,
    private readonly at: number,
    private readonly index: LengthIndex,
    private readonly bells: Bells,
    private readonly eager: boolean,
    private readonly stream: { readonly holds: { readonly awaited: number } },
  ) {}

  /** A reader cannot go on until the length reaches this. Only that is worth losing or refusing bytes for. */
  get wanted(): number {
    return this.words.loadWide(this.at + WANTED);
  }

  /** What read-ahead counts from, or 0 if nothing was asked for yet. */
  get furthest(): number {
    return Math.max(this.wanted, this.words.loadWide(this.at + REACHED));
  }

  /** A reader is waiting that frees nothing until it has all that it wants, as in `peek`. */
  get gathering(): boolean {
    return this.words.loadWide(this.at + GATHERING) > this.index.length;
  }

  want(offset: number, gathering: boolean): void {
    const nowGathering = gathering && this.words.raiseWide(this.at + GATHERING, offset);
    const nowWanted = this.words.raiseWide(this.at + WANTED, offset);
    // An eager filler that waits for room keeps its thread alive only once it knows that a reader waits too. It
    // sets `awaited` and then reads this demand, so one of the two sees the other.
    if (nowGathering || (nowWanted && (!this.eager || this.stream.holds.awaited !== 0)))
      this.bells.owner.ring();
  }

  /**
   * A reader has given up gathering, or is gone and may have been at it, so a write need no longer go in by
   * pieces for its sake. The readers are woken, and those that still gather say so again.
   */
  stopGathering(): void {
    // A filler that pulls on demand would meanwhile read ahead over the bytes that the others have gathered.
    if (!this.eager || !this.gathering) return;
    this.words.storeWide(this.at + GATHERING, 0);
    this.bells.wakeReaders();
  }

  /** A reader has read up to `offset`, so that the next bytes can be pulled while it works on those. */
  reached(offset: number): void {
    if (this.eager || !this.words.raiseWide(this.at + REACHED, offset)) return;
    // A filler that waits for room clears `awaited` before it next reads this, so one of the two sees the other.
    if (this.stream.holds.awaited === 0) this.bells.owner.ring();
  }
}
