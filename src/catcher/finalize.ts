import { allocateLendable } from '../storage/lendable.js';
import { LOADING } from '../storage/store-reader.js';
import type { Attempt } from '../threads/call-queue.js';
import { setImmediate } from '../threads/clock.js';
import { Reader } from './reading/reader.js';
import type { Scope } from './reading/scope.js';
import { assertAllocatable } from './reading/whole-reads.js';
import { fullError } from './state/errors.js';
import { CALL } from './state/holds.js';
import type { StreamState } from './state/stream-state.js';

/** Copied between two turns of the event loop. Fresh memory takes a few ms to touch at this size. */
const SLICE = 1024 * 1024;

interface Copy {
  readonly bytes: Buffer;
  filled: number;
}

/** Calls that overlap work on one copy, which goes with the last of them. */
const copies = new WeakMap<StreamState, WeakRef<Copy>>();

/** Loads the stream, and makes it one piece of memory. With `atOnce`, it copies all of it in one turn. */
export async function finalize(scope: Scope, signal?: AbortSignal, atOnce = false): Promise<Buffer> {
  const reader = Reader.open(scope, { role: CALL, start: 0 });
  try {
    // This call must not keep a full buffer from freeing bytes. If the stream outgrows the buffer, it fails anyway.
    reader.loosenHold(0, Infinity);
    if (atOnce) return reader.runSync(finalizing(reader, Infinity), Infinity);
    return await reader.calls.start(finalizing(reader, SLICE), signal);
  } finally {
    reader.close();
  }
}

function finalizing(reader: Reader, slice: number): Attempt<Buffer> {
  const { stream } = reader;
  const { store, policy, holds } = stream;
  let copy: Copy | undefined;
  let resting = false;
  const resume = (): void => {
    resting = false;
    reader.calls.retry();
  };
  return () => {
    const loaded = reader.reach(Infinity, false);
    const { known } = reader;
    if (known > policy.maxBytes || (!loaded && holds.awaited > 0)) {
      throw fullError(policy, 'Only a stream that fits in memory can be finalised. Raise maxBytes.');
    }
    if (!loaded || resting) return undefined;
    reader.atEnd(undefined);
    reader.catchUp();
    // The stream may have moved to shared memory since the last attempt, and is then in one piece there.
    const whole = store.backing ?? store.inOnePiece(known);
    if (whole) return store.adopt(whole);
    copy ??= copies.get(stream)?.deref() ?? startCopy(stream, known);
    for (const stop = Math.min(known, copy.filled + slice); copy.filled < stop; ) {
      const copied = reader.copy(copy.filled, copy.bytes, copy.filled, stop - copy.filled);
      if (copied === LOADING) return undefined;
      copy.filled += copied;
    }
    if (copy.filled === known) return store.adopt(copy.bytes);
    resting = true;
    setImmediate(resume);
    return undefined;
  };
}

function startCopy(stream: StreamState, length: number): Copy {
  assertAllocatable(length);
  const copy = { bytes: allocateLendable(length), filled: 0 };
  copies.set(stream, new WeakRef(copy));
  return copy;
}
