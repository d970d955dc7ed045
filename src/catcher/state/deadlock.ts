// A thread that blocks would wait for ever if only it could bring the next bytes, or make room for them.

import { wouldBlockError } from '../../errors.js';
import type { Pump } from '../../sources/pump.js';
import type { Hold, Holds } from './holds.js';
import type { StreamState } from './stream-state.js';

/** Whether a hold of this thread, other than `own`, keeps the bytes below `offset` and cannot be evicted. */
export function isHeldUpLocally(holds: Holds, offset: number, own?: Hold): boolean {
  if (offset <= 0) return false;
  return holds.blockers(offset, true, own?.slot.index).some(({ evictable }) => !evictable);
}

/** Whether the bytes below `offset` could come to be freed while this thread is blocked. */
export function canBeFreed(holds: Holds, offset: number): boolean {
  return holds.shared ? !isHeldUpLocally(holds, offset) : holds.wouldAllow(offset);
}

/** In the owner's thread: whether a call is waiting for room that another thread can make. */
export function waitsForOtherThread({ holds, demand, index }: StreamState, fromWriter: boolean): boolean {
  const { awaited } = holds;
  if (awaited === 0) return false;
  // A load() that failed with ERR_FULL leaves its request for bytes behind. Nobody is waiting for them, so
  // they must not keep the thread alive.
  if (!fromWriter && (demand.wanted <= index.length || holds.nobodyCanMakeRoom)) return false;
  return !isHeldUpLocally(holds, awaited);
}

/**
 * In the owner's thread: for how long a sync call may sleep. It throws if nothing could wake it.
 *
 * @param untilEviction The ms until a grace period runs out, and so makes room.
 */
export function maxBlockingMs(
  holds: Holds,
  caller: 'reader' | 'writer',
  pump: Pump,
  untilEviction: number,
): number {
  const { awaited } = holds;
  if (pump.locked) throw wouldBlockError('it was made from inside the source or transform');
  // If the pump has no chunk, it is an async write that waits for room, and only the event loop can resume that.
  if (awaited === 0 || (caller === 'reader' && !pump.pending)) {
    throw wouldBlockError("only this thread's event loop can bring more bytes");
  }
  if (isHeldUpLocally(holds, awaited) || (!holds.shared && untilEviction === Infinity)) throw heldUpError();
  return untilEviction;
}

export function heldUpError(): Error {
  return wouldBlockError('the buffer is full, and only this thread can make room');
}
