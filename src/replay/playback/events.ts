// What a playback does and when, worked out from a recording and the options of `play`.

import { abortSignal, type Check, checkOptions, integer, misuse } from '../../checks.js';
import { toFailure } from '../../errors.js';
import { fromPlainError } from '../../plain-error.js';
import type { RecordedContents, RecordedEnding } from '../contents.js';
import { type Chunking, chunksOption, cutsOf } from './cuts.js';

export interface PlayOptions {
  /** Where the chunks end: as recorded (the default), at this size, at these offsets, or at random. */
  chunks?: Chunking | undefined;
  /** `1` keeps the recorded pace, on the global timers. Default: `Infinity`, which never waits. */
  speed?: number | undefined;
  /** The offset to begin at. Default: 0. */
  start?: number | undefined;
  /** The stream ends cleanly at this offset. */
  endAt?: number | undefined;
  /** The stream fails with `error` at this offset. */
  failAt?: number | undefined;
  /** With `failAt`. Default: an `ECONNRESET`. */
  error?: unknown;
  /** The stream goes quiet at this offset, until it is cancelled. */
  stallAt?: number | undefined;
  /** Aborting fails the playback. */
  signal?: AbortSignal | undefined;
}

export interface PlayedExit {
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;
}

type LastEvent =
  | ({ readonly kind: 'exit' } & PlayedExit)
  | { readonly kind: 'error'; readonly error: Error }
  | { readonly kind: 'stall' };

/** One thing that happens, at a `time` in whole ms from the start of the playback. `bytes` is no copy. */
export type PlayEvent = { readonly time: number } & (
  | { readonly kind: 'stdout' | 'stderr'; readonly bytes: Buffer }
  | LastEvent
);

const STOPS = ['endAt', 'failAt', 'stallAt'] as const;

const speed: Check<number> = (value, name) => {
  if (typeof value === 'number' && value > 0) return value;
  throw new (typeof value === 'number' ? RangeError : TypeError)(misuse(name, 'a number above 0', value));
};

export function checkPlayOptions(options: unknown, length: number): PlayOptions {
  const offset = integer(0, length);
  const checked = checkOptions(options, {
    chunks: chunksOption,
    speed,
    start: offset,
    endAt: offset,
    failAt: offset,
    error: toFailure,
    stallAt: offset,
    signal: abortSignal,
  });
  const { chunks, start = 0 } = checked;
  if (typeof chunks === 'object' && 'cuts' in chunks) offset(chunks.cuts.at(-1) ?? 0, 'Each of chunks.cuts');
  const [stop, other] = STOPS.filter((name) => name in checked);
  if (other)
    throw new TypeError(`${stop} contradicts ${other}, as a stream stops once. Leave one of them out.`);
  if (stop) integer(start, length)(checked[stop], stop);
  if (checked.error && stop !== 'failAt') {
    throw new TypeError('error has no effect without failAt. Add that, or leave error out.');
  }
  return checked;
}

/** The chunks, and then one outcome. A chunk comes when its last byte came, however the stream is cut. */
export function* eventsOf(contents: RecordedContents, options: PlayOptions): Generator<PlayEvent, void> {
  const { bytes, ends, times, stderr } = contents;
  const { chunks = 'recorded', speed = Infinity, start = 0 } = options;
  const earlyStop = options.endAt ?? options.failAt ?? options.stallAt;
  const stop = earlyStop ?? bytes.length;

  let chunk = 0;
  while (ends[chunk] <= start) chunk++;
  const origin = times[chunk - 1] ?? 0;
  let time = 0;
  const reach = (recorded: number): number => {
    time = Math.max(time, Math.round((recorded - origin) / speed));
    return time;
  };

  const cuts = cutsOf(chunks, ends, start)[Symbol.iterator]();
  let next = 0;
  while (stderr[next]?.offset < start) next++;
  for (let from = start; ; ) {
    let to = from;
    while (to <= from && from < stop) to = Math.min(cuts.next().value ?? stop, stop);
    for (; stderr[next]?.offset < Math.max(to, from + 1); next++) {
      yield { kind: 'stderr', bytes: stderr[next].bytes, time: reach(stderr[next].time) };
    }
    if (from === stop) break;
    while (ends[chunk] < to) chunk++;
    yield { kind: 'stdout', bytes: bytes.subarray(from, to), time: reach(times[chunk]) };
    from = to;
  }
  if (earlyStop === undefined) yield { ...recordedEnd(contents.ending), time: reach(contents.endTime) };
  else yield { ...earlyEnd(options), time };
}

const CLEAN_END: LastEvent = { kind: 'exit', exitCode: 0, signal: null };

function recordedEnd(ending: RecordedEnding): LastEvent {
  switch (ending.kind) {
    case 'end':
      return CLEAN_END;
    case 'error':
      return { kind: 'error', error: fromPlainError(ending.error) };
    case 'exit':
      return { kind: 'exit', exitCode: ending.code, signal: null };
    case 'signal':
      return { kind: 'exit', exitCode: null, signal: ending.signal };
  }
}

function earlyEnd({ endAt, stallAt, error }: PlayOptions): LastEvent {
  if (endAt !== undefined) return CLEAN_END;
  if (stallAt !== undefined) return { kind: 'stall' };
  const reset = { message: 'read ECONNRESET', code: 'ECONNRESET', syscall: 'read' };
  return { kind: 'error', error: error ? toFailure(error) : fromPlainError(reset) };
}
