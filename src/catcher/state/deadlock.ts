import { wouldBlockError } from '../../errors.js';
import type { Hold, Holds } from './holds.js';

// A thread that blocks on a full buffer would wait for ever if one of its own readers is what keeps it full.

/** Whether a hold of this thread, other than `own`, keeps the bytes below `offset` for good. */
export function isHeldUpLocally(holds: Holds, offset: number, own?: Hold): boolean {
  if (offset <= 0) return false;
  return holds.blockers(offset, true, own?.slot.index).some(({ evictable }) => !evictable);
}

/** Whether the bytes below `offset` could come to be freed while this thread is blocked. */
export function canBeFreed(holds: Holds, offset: number): boolean {
  return holds.shared ? !isHeldUpLocally(holds, offset) : holds.wouldAllow(offset);
}

export function heldUpError(): Error {
  return wouldBlockError('the buffer is full, and only this thread can make room');
}
