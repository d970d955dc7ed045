import { type Check, checkOptions, integer, misuse } from '../../checks.js';
import { toFailure } from '../../errors.js';
import { exitCode, signalName, signalOrNull } from '../checks.js';
import type { RecordedContents } from '../contents.js';
import { type Chunking, chunksOption } from './cuts.js';

/** The options of `recording.play`. Offsets count the bytes of the stream, or of a command's stdout. */
export interface PlayOptions {
  /** Where the chunks end: as recorded (the default), at this size, at these offsets, or at random. */
  chunks?: Chunking | undefined;
  /** The same for a command's stderr. */
  stderrChunks?: Chunking | undefined;
  /** Each chunk lies at this offset in a larger `ArrayBuffer`, as a real one may. Default: 0, in one of its size. */
  byteOffset?: number | undefined;
  /** `1` keeps the recorded pace, on the global timers. Default: `Infinity`, which never waits. */
  speed?: number | undefined;
  /** The offset to begin at. Default: 0. */
  start?: number | undefined;
  /** The stream ends at this offset: cleanly, unless `exit` is given. */
  endAt?: number | undefined;
  /** An exit code or a signal's name, in place of the recorded end. With `endAt`, that is a crash at an offset. */
  exit?: number | NodeJS.Signals | null | undefined;
  /** The stream fails with `error` at this offset. */
  failAt?: number | undefined;
  /** With `failAt`. Every form throws it as it is. Default: an `ECONNRESET`. */
  error?: unknown;
  /** The stream goes quiet at this offset, until it is cancelled. */
  stallAt?: number | undefined;
  /** Aborting fails the playback. */
  signal?: AbortSignal | null | undefined;
}

const STOPS = ['endAt', 'failAt', 'stallAt'] as const;

const speed: Check<number> = (value, name) => {
  if (typeof value === 'number' && value > 0) return value;
  throw new (typeof value === 'number' ? RangeError : TypeError)(misuse(name, 'a number above 0', value));
};

const exit: Check<number | NodeJS.Signals | undefined> = (value, name) =>
  value === null ? undefined : (typeof value === 'string' ? signalName : exitCode)(value, name);

export function checkPlayOptions(options: unknown, { stdout, stderr }: RecordedContents): PlayOptions {
  const { length } = stdout.bytes;
  const offset = integer(0, length);
  const checked = checkOptions(options, {
    chunks: chunksOption(length),
    stderrChunks: chunksOption(stderr.bytes.length),
    byteOffset: integer(0, 64 * 1024),
    speed,
    start: offset,
    endAt: offset,
    exit,
    failAt: offset,
    error: toFailure,
    stallAt: offset,
    signal: signalOrNull,
  });
  const [stop, other] = STOPS.filter((name) => name in checked);
  const contradiction =
    other ?? (checked.exit !== undefined && stop && stop !== 'endAt' ? 'exit' : undefined);
  if (contradiction) {
    throw new TypeError(
      `${stop} contradicts ${contradiction}, as a stream stops once. Leave one of them out.`,
    );
  }
  if (stop) integer(checked.start ?? 0, length)(checked[stop], stop);
  if (checked.error && stop !== 'failAt') {
    throw new TypeError('error has no effect without failAt. Add that, or leave error out.');
  }
  return checked;
}
