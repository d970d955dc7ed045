import { releasedError } from '../state/errors.js';
import type { Reader } from './reader.js';

/** What a seek counts from. `'now'` is the current length, and `'end'` waits for the end. */
export type SeekOrigin = 'start' | 'current' | 'now' | 'end';

/**
 * One seek or skip. While it waits, it holds back only the bytes that it will need. If it can be cancelled, it
 * also keeps the old position for as long as the buffer has room, so that cancelling loses nothing.
 */
export class Seek {
  /** Where it is going, from its first attempt on. `Infinity` stands for the end. */
  private target: number | undefined;

  /** @param from `'skip'` is `'current'`, as a read that discards: it gives the distance, and reports a loss. */
  constructor(
    private readonly reader: Reader,
    private readonly offset: number,
    private readonly from: SeekOrigin | 'skip',
    private readonly cancellable: boolean,
  ) {}

  readonly attempt = (): number | undefined => {
    try {
      return this.advance();
    } catch (error) {
      this.withdraw();
      throw error;
    }
  };

  /** Puts the hold back at the reader's position. */
  readonly withdraw = (): boolean => {
    if (this.target !== undefined) this.reader.restoreHold();
    return true;
  };

  private advance(): number | undefined {
    const { reader, from } = this;
    this.target ??= this.aim();
    reader.beginCall();
    if (!reader.waitFor(this.target, false)) {
      this.wait(this.target);
      return undefined;
    }
    const { position, known, end, stream } = reader;
    if (known < Math.min(this.target, end)) reader.throwIfFailed();
    let destination = Math.min(known, from === 'end' ? checked(known + this.offset) : this.target);
    // A cursor that started beyond the end has nothing to skip.
    if (from === 'skip') destination = Math.max(destination, position);
    if (!reader.seekTo(destination)) {
      // A close or an eviction since the last look takes the bytes too, and is then the cause to report.
      reader.beginCall();
      throw releasedError(destination, stream.oldest());
    }
    return from === 'skip' ? destination - position : destination;
  }

  private aim(): number {
    const { reader, offset, from } = this;
    if (from === 'skip') reader.catchUp();
    else reader.beginCall();
    if (from === 'end') return Infinity;
    if (from === 'now') reader.owner.refresh();
    const origin = from === 'start' ? 0 : from === 'now' ? reader.stream.index.length : reader.position;
    return checked(origin + offset);
  }

  private wait(target: number): void {
    const { reader, from, offset } = this;
    const { known, end, stream } = reader;
    // A seek from the end cannot know yet which bytes it needs, so it lets a full buffer take any. That frees the
    // oldest first and no more than it must, so the newest are still there when the end comes.
    const back = from === 'end' ? Math.max(0, -offset) : 0;
    const needFrom = Math.min(target, end) - back;
    const keepFrom = from === 'end' ? Math.max(known - back, stream.holds.oldest) : needFrom;
    reader.loosenHold(this.cancellable ? Math.min(keepFrom, reader.position) : keepFrom, needFrom);
  }
}

function checked(target: number): number {
  if (target >= 0) return target;
  throw new RangeError(`Cannot seek to offset ${target}, which is before the start. The least is 0.`);
}
