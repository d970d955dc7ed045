import { sleep } from '../stoppable.js';
import { now } from '../threads/clock.js';
import type { RedisEntry } from './entry.js';
import type { StoredState, StreamKeys } from './keys.js';
import { StreamTail } from './tail.js';

export interface ReadPlan {
  readonly start: number;
  readonly end: number;
  /** About how much to fetch at a time. */
  readonly fetchBytes: number;
}

/** How long a reader gives a publisher to store again a stream that Redis has lost. */
const RETURN_MS = 5000;
const MAX_POLL_MS = 250;

/** How long to pause before asking again, where no message will come. */
export function pollPause(quietSince: number): number {
  return Math.min(5 + (now() - quietSince) / 4, MAX_POLL_MS);
}

/**
 * A part of the stream that `opened` describes. Nothing is fetched until it is asked for. Each entry has to carry
 * that stream's ID and to hold the next byte, so whatever Redis loses or mixes up is an error.
 */
export async function* read(
  keys: StreamKeys,
  opened: StoredState,
  { start, end, fetchBytes }: ReadPlan,
  signal: AbortSignal,
): AsyncGenerator<Buffer, void> {
  const tail = new StreamTail(keys, 'data', opened, signal);
  let known = opened;
  /** The next byte to give. It may lie ahead of what is stored. */
  let offset = start;
  /** How far the stream is known to be stored. */
  let seen = known.length;

  async function refresh(): Promise<void> {
    let stored = await keys.poll(signal);
    // A failover or a restart may have lost all of a young stream. Its publisher then stores it again.
    const mayReturn = known.state === 'live' && stored.connectionId !== known.connectionId;
    for (const since = now(); mayReturn && stored.state === 'missing' && now() - since < RETURN_MS; ) {
      await sleep(pollPause(since), signal);
      stored = await keys.poll(signal);
    }
    known = keys.expect(stored, opened.id);
    seen = known.length;
  }

  /** Whether the next thing to read is yet to be stored. After a failover, that may be so of bytes already read. */
  const mustWait = (): boolean => known.state === 'live' && offset >= known.length;

  function fetch(): Promise<RedisEntry[]> {
    const bytes = Math.max(1, Math.min(fetchBytes, end - offset, known.length - offset));
    // From the length, at most, or an end before `start` would be missed.
    return keys.entries(opened.id, Math.min(offset, known.length), bytes, signal);
  }

  async function stored(): Promise<RedisEntry[]> {
    let entries = await fetch();
    if (entries.length > 0) return entries;
    await refresh();
    if (mustWait()) return [];
    // A failover may have lost them, and the publisher stored them again, between those two requests.
    entries = await fetch();
    if (entries.length > 0) return entries;
    await refresh();
    if (mustWait()) return [];
    throw offset < known.length ? trimmed(known.length) : keys.damaged();
  }

  async function announced(): Promise<RedisEntry[]> {
    // No message says that an overdue lease has run out, and it is about to.
    const entries = known.overdue ? await sleep(MAX_POLL_MS, signal).then(() => []) : await tail.next(seen);
    if (entries.length === 0) await refresh();
    return entries;
  }

  function trimmed(oldest: number): Error {
    const what = `no longer has the bytes from ${offset} to ${oldest}: they were trimmed or deleted in Redis`;
    return keys.error('ERR_RELEASED', what, { oldest });
  }

  try {
    while (offset < end) {
      const waits = mustWait();
      for (const { offset: past, sequence, id, kind, value } of await (waits ? announced() : stored())) {
        if (id !== opened.id) await refresh();
        if (id !== opened.id || !value || sequence !== (kind === 'bytes' ? 0 : 1)) throw keys.damaged();
        seen = past;
        const begin = kind === 'bytes' ? past - value.length : past;
        if (begin > offset) {
          if (!waits) throw trimmed(begin);
          // The message left its bytes out, or an earlier one was missed.
          known = { ...known, length: past, state: kind === 'bytes' ? 'live' : kind };
        } else if (kind !== 'bytes') {
          if (past < offset && offset > start) throw keys.error('ERR_STORAGE', lostAfter(past));
          if (kind !== 'ended') throw keys.failure(kind, `${value}`);
          if (past === offset) return;
          throw keys.error('ERR_UNEXPECTED_END', `ended after ${past} bytes, before the start of ${start}`);
        } else if (past > offset) {
          const chunk = begin === offset && past <= end ? value : value.subarray(offset - begin, end - begin);
          offset = past;
          yield chunk;
          if (offset >= end) return;
        } else if (!waits) {
          // Redis has entries past the length that its own state gives.
          throw keys.damaged();
        }
      }
    }
  } finally {
    tail.close();
  }
}

export function lostAfter(length: number): string {
  return `is incomplete: Redis lost what it had stored after offset ${length}`;
}
