// What a playback does and when, worked out from a recording and the options of `play`.

import type { Exit } from '../../commands/exit-status.js';
import { toFailure } from '../../errors.js';
import { fromPlainError } from '../../plain-error.js';
import type {
  NumberArray,
  OutputName,
  RecordedContents,
  RecordedEnding,
  RecordedOutput,
} from '../contents.js';
import { CALLER_STOPPED } from '../stored-error.js';
import { type Chunking, cutsOf } from './cuts.js';
import type { PlayOptions } from './options.js';

type LastEvent =
  | ({ readonly kind: 'exit' } & Exit)
  | { readonly kind: 'error'; readonly error: Error }
  /** With `error`, the consumer is expected to cancel, and gets that error if it does not. */
  | { readonly kind: 'stall'; readonly error?: Error };

/** One thing that happens, at a `time` in whole ms from the start of the playback. `bytes` is no copy. */
export type PlayEvent = { readonly time: number } & (
  | { readonly kind: OutputName; readonly bytes: Buffer }
  | LastEvent
);

/** The chunks, and then one last event. A chunk comes when its last byte came, however the stream is cut. */
export function* eventsOf(
  contents: RecordedContents,
  options: PlayOptions,
  withStderr: boolean,
): Generator<PlayEvent, void> {
  const { stdout, stderr, stdoutBefore } = contents;
  const { speed = Infinity, start = 0 } = options;
  const earlyStop = options.endAt ?? options.failAt ?? options.stallAt;
  const stop = earlyStop ?? stdout.bytes.length;

  const origin = stdout.times[countBelow(stdout.ends, start + 1) - 1] ?? 0;
  let time = 0;
  const play = (kind: OutputName, { bytes, recorded }: CutChunk): PlayEvent => {
    time = Math.max(time, Math.round((contents[kind].times[recorded] - origin) / speed));
    return { kind, bytes, time };
  };

  const stderrBefore = (offset: number): number =>
    withStderr ? (stderr.ends[countBelow(stdoutBefore, offset) - 1] ?? 0) : 0;
  const errors = cut(stderr, options.stderrChunks, stderrBefore(start), stderrBefore(stop + 1));
  let next = errors.next().value;
  for (const chunk of cut(stdout, options.chunks, start, stop)) {
    for (; next && stdoutBefore[next.recorded] < chunk.end; next = errors.next().value)
      yield play('stderr', next);
    yield play('stdout', chunk);
  }
  for (; next; next = errors.next().value) yield play('stderr', next);

  if (earlyStop === undefined) time = Math.max(time, Math.round((contents.endTime - origin) / speed));
  yield { ...(chosenEnd(options) ?? recordedEnd(contents.ending)), time };
}

interface CutChunk {
  readonly bytes: Buffer;
  readonly end: number;
  /** The index of the recorded chunk that had its last byte. */
  readonly recorded: number;
}

function* cut(
  { bytes, ends }: RecordedOutput,
  chunking: Chunking | undefined,
  start: number,
  stop: number,
): Generator<CutChunk, undefined> {
  const cuts = cutsOf(chunking ?? 'recorded', ends, start)[Symbol.iterator]();
  for (let from = start, end = start, recorded = 0; from < stop; from = end) {
    while (end <= from) end = Math.min(cuts.next().value ?? stop, stop);
    while (ends[recorded] < end) recorded++;
    yield { bytes: bytes.subarray(from, end), end, recorded };
  }
}

function countBelow(rising: NumberArray, limit: number): number {
  let count = 0;
  while (rising[count] < limit) count++;
  return count;
}

function exitWith(exit: number | NodeJS.Signals): LastEvent {
  const isCode = typeof exit === 'number';
  return { kind: 'exit', exitCode: isCode ? exit : null, signal: isCode ? null : exit };
}

function recordedEnd(ending: RecordedEnding): LastEvent {
  switch (ending.kind) {
    case 'end':
      return exitWith(0);
    case 'error':
      return {
        kind: ending.error.code === CALLER_STOPPED ? 'stall' : 'error',
        error: fromPlainError(ending.error),
      };
    case 'exit':
      return exitWith(ending.code);
    case 'signal':
      return exitWith(ending.signal);
  }
}

function chosenEnd({ endAt, exit, stallAt, failAt, error }: PlayOptions): LastEvent | undefined {
  if ((exit ?? endAt) !== undefined) return exitWith(exit ?? 0);
  if (stallAt !== undefined) return { kind: 'stall' };
  if (failAt === undefined) return undefined;
  const reset = { message: 'read ECONNRESET', code: 'ECONNRESET', syscall: 'read' };
  return { kind: 'error', error: error ? toFailure(error) : fromPlainError(reset) };
}
