import { setImmediate } from 'node:timers/promises';
import { allocateLendable } from '../storage/local-rope.js';
import { CREATOR } from '../threads/reader-table.js';
import { Access } from './access.js';
import type { Core } from './core.js';
import { assertAllocatable } from './gather.js';
import { PIN } from './holds.js';
import { Reader } from './reader.js';
import { fullError } from './refusals.js';

/** Copied between two turns of the event loop. Fresh memory takes a few ms to touch at this size. */
const SLICE = 1024 * 1024;

/** The copy under way for each stream, so that calls that overlap make only one. */
const copies = new WeakMap<Core, Promise<void>>();

/** Loads the stream, and makes it one piece of memory. */
export async function finalize(access: Access, signal?: AbortSignal): Promise<Buffer> {
  const { core } = access;
  const reader = Reader.open(access, { role: PIN, start: 0 });
  try {
    // Nothing is freed meanwhile, unless the stream outgrows the buffer, which ends this call anyway.
    reader.hold.spareUpTo(Infinity);
    await reader.calls.run(() => loadWithinLimit(reader), signal);
    while (!adoptInPlace(reader)) {
      const other = copies.get(core);
      if (other) await reader.calls.run(after(other, reader), signal);
      else await copyInSlices(reader, signal);
    }
    return core.store.backing as Buffer;
  } finally {
    reader.close();
  }
}

/** For the `finalize` option. A stream that is not whole in memory, or is closed meanwhile, stays as it is. */
export function finalizeAtEnd(core: Core, inline: boolean): void {
  const access = new Access(core, CREATOR);
  if (!inline) {
    finalize(access).catch(() => {});
    return;
  }
  let reader: Reader | undefined;
  try {
    reader = Reader.open(access, { role: PIN, start: 0 });
    reader.blocking = true;
    loadWithinLimit(reader);
    if (adoptInPlace(reader)) return;
    const backing = allocate(reader.known);
    reader.read(backing);
    core.store.adopt(backing);
  } catch {
    // `finalize()` reports the cause to whoever asks.
  } finally {
    reader?.close();
  }
}

function loadWithinLimit(reader: Reader): true | undefined {
  const { policy, holds } = reader.core;
  const loaded = reader.reach(Infinity, false);
  if (reader.known > policy.maxBytes || (!loaded && holds.awaited > 0)) {
    throw fullError(policy, 'Only a stream that fits in memory can be finalised. Raise maxBytes.');
  }
  return loaded ? reader.atEnd(true) : undefined;
}

function adoptInPlace(reader: Reader): boolean {
  const { store } = reader.core;
  reader.catchUp();
  const backing = store.backing ?? store.inOnePiece(reader.known);
  if (backing) store.adopt(backing);
  return backing !== undefined;
}

function copyInSlices(reader: Reader, signal: AbortSignal | undefined): Promise<void> {
  const { core, known } = reader;
  const copy = async (): Promise<void> => {
    const backing = allocate(known);
    for (let at = 0; at < known; ) {
      const attempt = (): number | undefined => {
        reader.assertOpen();
        return reader.copy(at, backing, at, Math.min(SLICE, known - at)) || undefined;
      };
      at += await reader.calls.run(attempt, signal);
      if (at < known) await setImmediate();
    }
    reader.assertOpen();
    // The stream may have moved to shared memory meanwhile, and is then in one piece there.
    core.store.adopt(core.store.inOnePiece(known) ?? backing);
  };
  const copying = copy().finally(() => copies.delete(core));
  copies.set(core, copying);
  return copying;
}

/** An attempt that succeeds once `other` has settled, well or badly. */
function after(other: Promise<void>, reader: Reader): () => true | undefined {
  let settled: true | undefined;
  const settle = (): void => {
    settled = true;
    reader.calls.retry();
  };
  other.then(settle, settle);
  return () => settled;
}

function allocate(length: number): Buffer {
  assertAllocatable(length);
  return allocateLendable(length);
}
