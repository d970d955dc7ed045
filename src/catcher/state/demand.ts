import type { LengthIndex } from '../../threads/length-index.js';
import type { Words } from '../../threads/words.js';
import type { Bells } from './bells.js';

const WANTED = 0;
const REACHED = 2;
const WANTED_WHOLE = 4;

/** How far readers in any thread want the stream. A rise of any offset wakes the owner. */
export class Demand {
  static readonly WORDS = 6;

  /** In this thread: the lowest position at which a reader that can lose bytes has waited. See `Overflow`. */
  lossyReaderWaitsAt = Infinity;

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

  /** A reader cannot go on until the length reaches this. Only such bytes may cause a loss or a failure. */
  get wanted(): number {
    return this.words.loadWide(this.at + WANTED);
  }

  /** What read-ahead counts from, or 0 if nothing was asked for yet. */
  get furthest(): number {
    return Math.max(this.wanted, this.words.loadWide(this.at + REACHED));
  }

  /** A reader is waiting that frees nothing until it has all that it wants, as in `peek`. */
  get wantedWhole(): boolean {
    return this.words.loadWide(this.at + WANTED_WHOLE) > this.index.length;
  }

  want(offset: number, whole: boolean): void {
    const raisedWhole = whole && this.words.raiseWide(this.at + WANTED_WHOLE, offset);
    const raised = this.words.raiseWide(this.at + WANTED, offset);
    // An eager filler that waits for room keeps its thread alive only once it knows that a reader waits too. It
    // sets `awaited` and then reads this demand, so one of the two sees the other.
    if (raisedWhole || (raised && (!this.eager || this.stream.holds.awaited !== 0))) this.bells.owner.ring();
  }

  /**
   * A call that wanted its bytes all at once was cancelled, or its reader is gone. Writes need no longer be split
   * to feed it. The readers are woken, and any other such call says so again.
   */
  stopWantingWhole(): void {
    // Until they have, a filler that pulls on demand could drop the bytes that those calls have waited for.
    if (!this.eager || !this.wantedWhole) return;
    this.words.storeWide(this.at + WANTED_WHOLE, 0);
    this.bells.wakeReaders();
  }

  noteLossyReader(position: number): void {
    if (position < this.lossyReaderWaitsAt) this.lossyReaderWaitsAt = position;
  }

  /** A reader has read up to `offset`, so that the next bytes can be pulled while it works on those. */
  reached(offset: number): void {
    if (this.eager || !this.words.raiseWide(this.at + REACHED, offset)) return;
    // A filler that waits for room clears `awaited` before it next reads this, so one of the two sees the other.
    if (this.stream.holds.awaited === 0) this.bells.owner.ring();
  }
}
