import { unlessAborted } from '../stoppable.js';
import type { Entry } from './entry.js';
import type { StoredState, StreamKeys } from './keys.js';
import { TAIL_ENTRIES, type Tail } from './tail.js';

const MAX_POLL_MS = 5000;

/**
 * The bytes from `start` on of the stream that `opened` describes. Nothing is fetched until it is asked for.
 * Each entry has to carry that stream's ID and to begin where the last one ended, so whatever Redis loses or
 * mixes up is an error.
 */
export async function* read(
  store: StreamKeys,
  tail: Tail,
  opened: StoredState,
  { start, end: limit, fetchBytes }: { start: number; end: number; fetchBytes: number },
  signal: AbortSignal,
): AsyncGenerator<Buffer, void> {
  let known = opened;
  // A reader that starts ahead waits at the current length, or it would not see an end before its start.
  let offset = Math.min(start, known.length);

  async function refresh(): Promise<void> {
    known = await unlessAborted(store.poll(), signal);
    if (known.id !== opened.id) throw store.missing();
  }

  async function stored(): Promise<Entry[]> {
    let entries = await unlessAborted(
      store.entriesNear(offset, Math.min(fetchBytes, limit - offset)),
      signal,
    );
    if (entries.length === 0) entries = await unlessAborted(store.entryAfter(offset), signal);
    if (entries.length > 0) return entries;
    await refresh();
    throw offset < known.length ? trimmed(known.length) : store.damaged();
  }

  function trimmed(oldest: number): Error {
    const what = `no longer has the bytes from ${offset} to ${oldest}: they were trimmed or deleted in Redis`;
    return store.error('ERR_RELEASED', what, { oldest });
  }

  for (let first = true; start < limit; ) {
    const atEdge = known.state === 'live' && offset >= known.length;
    const poll = Math.min(known.lease / 3, MAX_POLL_MS);
    const entries = await (atEdge ? tail.wait(store.dataKey, offset, poll, signal) : stored());

    for (const { offset: end, sequence, id, kind, value } of entries) {
      if (id !== opened.id) await refresh();
      if (id !== opened.id || !value || sequence !== (kind === 'bytes' ? 0 : 1)) throw store.damaged();
      const begin = kind === 'bytes' ? end - value.length : end;
      if (begin > offset) throw trimmed(begin);
      if (begin < offset && !first) throw store.damaged();
      if (kind !== 'bytes') {
        if (kind !== 'ended') throw store.failure(kind, `${value}`);
        if (end >= start) return;
        throw store.error('ERR_UNEXPECTED_END', `ended after ${end} bytes, before the start of ${start}`);
      }
      first = false;
      offset = end;
      if (end > start) yield value.subarray(Math.max(0, start - begin), limit - begin);
      if (end >= limit) return;
    }

    // Silence may mean that the publisher or the keys have gone, and a full reply that much more is stored.
    if (atEdge && (entries.length === 0 || entries.length === TAIL_ENTRIES)) await refresh();
  }
}
