import type { TimeSlice } from '../../sources/time-slice.js';
import { fullError } from '../state/errors.js';
import type { StreamState } from '../state/stream-state.js';
import type { Window } from './window.js';

/**
 * Decides what happens to a chunk that does not fit. Making room may drop bytes, evict a reader or fail the
 * stream, so it makes no more than it must, and first lets the readers of this thread take what is stored.
 */
export class Overflow {
  /** Where the stream ended when readers last got a turn. They get only one at each length. */
  private turnGivenAt = -1;
  /** The same, if that turn was to prevent a loss. */
  private lossPutOffAt = -1;

  constructor(
    private readonly stream: StreamState,
    private readonly window: Window,
    private readonly slice: TimeSlice,
    private readonly fromWriter: boolean,
  ) {}

  /**
   * Makes room for up to `count` bytes, and returns for how many there is. After 0 the filler is stepped again
   * when there may be some.
   *
   * @param demanded How many more bytes somebody is waiting for.
   */
  makeRoom(count: number, demanded: number, blocking: boolean): number {
    const { window } = this;
    const { policy, demand } = this.stream;
    let wanted = Math.min(count, policy.maxBytes);
    if (demanded > 0) {
      wanted = Math.min(wanted, Math.max(demanded, window.room));
      const harmless = window.roomKeeping(demand.lossyReaderWaitsAt);
      if (harmless > 0) wanted = Math.min(wanted, harmless);
      // A sync write has to finish, and no reader of its thread can run before it has.
      else if (!(blocking && this.fromWriter) && this.putOffLoss(blocking)) return 0;
    }
    const room = window.makeRoom(wanted, 1, demanded > 0, blocking);
    if (room > 0 || !policy.fails) return room;
    if (policy.freesEarly && (demanded <= 0 || (!blocking && this.giveReadersATurn(false)))) return 0;
    throw fullError(policy, "Raise maxBytes, or set whenFull to 'wait', 'drop-oldest' or 'spill'.");
  }

  /** Ends a turn that readers have been given to prevent a loss, and says whether there was one. */
  endTurn(): boolean {
    if (!this.slice.resting || this.lossPutOffAt !== this.stream.store.end) return false;
    this.turnGivenAt = this.lossPutOffAt = -1;
    this.stream.demand.lossyReaderWaitsAt = Infinity;
    this.slice.cancel();
    return true;
  }

  private putOffLoss(blocking: boolean): boolean {
    if (!this.giveReadersATurn(blocking)) return false;
    this.lossPutOffAt = this.turnGivenAt;
    return true;
  }

  /** Says whether it did. */
  private giveReadersATurn(blocking: boolean): boolean {
    const { store, demand, bells } = this.stream;
    if (this.turnGivenAt === store.end) return false;
    this.turnGivenAt = store.end;
    // Those that are still waiting after the ring note their position again.
    demand.lossyReaderWaitsAt = Infinity;
    bells.readers.ring();
    if (blocking) bells.owner.ring();
    else this.slice.rest();
    return true;
  }
}
