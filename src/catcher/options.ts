import {
  abortSignal,
  boolean,
  checkOptions,
  count,
  filePath,
  integer,
  integerOrInfinity,
  kind,
  milliseconds,
  misuse,
  oneOf,
} from '../checks.js';
import { CHILD_CHECKS } from '../commands/options.js';
import { describe } from '../errors.js';
import { chunkSize, defaultGrowth, type Growth, growthOption } from '../storage/growth.js';
import type { RopeShape } from '../storage/local-rope.js';
import { type Transform, transformOption } from '../transforms/transform.js';
import { type Policy, policyOf } from './state/policy.js';

/** How a catcher stores its stream. `State` is what its transform's `state()` gives. */
export interface CatcherOptions<State = undefined> {
  /**
   * Bytes pulled past the furthest demand. `Infinity` loads in the background.
   * Default: 64 KiB, growing as the stream is read, to 1 MiB or if shared 4 MiB; `Infinity` for a `ChildProcess` or with `file`.
   */
  readAhead?: number | undefined;
  /** The sizes of the chunks that small writes are packed into. Default: doubling from 512 bytes to 256 KiB. */
  growth?: Growth | undefined;
  /** The expected size. A right hint makes `finalize()` free, and a wrong one only costs time. */
  lengthHint?: number | undefined;
  /** Finalise at the end: at once (`'inline'`), or in slices that let timers fire (`'background'`). */
  finalize?: false | 'inline' | 'background' | undefined;
  /** Applied once, before storing. Offsets count its output. */
  transform?: Transform<State> | undefined;
  /** Chunks hold whole records of this many bytes. Default: 1. */
  recordSize?: number | undefined;
  /**
   * `'unread'` frees bytes as soon as every cursor is past them. `'all'` keeps them until their room is needed, so
   * it too loses them under `whenFull: 'wait'` or `'drop-oldest'`. Default: `'all'`.
   */
  retain?: 'all' | 'unread' | undefined;
  /** The most bytes held in memory. Default: 2 GiB; 16 MiB with `file`, or a `whenFull` other than `'fail'`. */
  maxBytes?: number | undefined;
  /**
   * What happens at `maxBytes`: the stream fails, the source waits for the slowest cursor, the oldest bytes are
   * dropped, or they move to a temp file. Any but `'fail'` lowers the default `maxBytes` to 16 MiB. Default: `'fail'`.
   */
  whenFull?: 'fail' | 'wait' | 'drop-oldest' | 'spill' | undefined;
  /** With `'wait'`: ms that a cursor or an unopened handle may hold the buffer full before `ERR_EVICTED`. */
  gracePeriod?: number | undefined;
  /** With `'spill'`. Default: the system's temp directory. */
  spillDirectory?: string | URL | undefined;
  /** With `'spill'`. Default: 64 GiB. */
  maxDiskBytes?: number | undefined;
  /** Also keep every byte in this file, raw. Memory is then only a cache. */
  file?: string | URL | undefined;
  /** Accept a `file` that is not empty, and make its content the start of the stream. */
  append?: boolean | undefined;
  /** Accept a `file` that is not empty, and empty it. A call that throws leaves it as it was. */
  overwrite?: boolean | undefined;
  /** The most cursors open at once, over all threads. */
  maxCursors?: number | undefined;
  /** Aborting fails the stream with `signal.reason`, and cancels the source. */
  signal?: AbortSignal | undefined;
}

export interface Settings {
  readonly policy: Policy;
  readonly shape: RopeShape;
  readonly finalize: false | 'inline' | 'background';
  readonly transform: Transform<unknown> | undefined;
  readonly spillDirectory: string | undefined;
  readonly maxDiskBytes: number;
  readonly file: string | undefined;
  readonly append: boolean;
  readonly overwrite: boolean;
  readonly signal: AbortSignal | undefined;
}

const KiB = 1024;
const MiB = 1024 * KiB;
const GiB = 1024 * MiB;

const CHECKS = {
  readAhead: integerOrInfinity(0),
  growth: growthOption,
  lengthHint: count,
  finalize: kind<Settings['finalize']>(
    "one of false, 'inline', 'background'",
    (value) => value === false || value === 'inline' || value === 'background',
  ),
  transform: transformOption,
  recordSize: integer(1, GiB),
  retain: oneOf('all', 'unread'),
  maxBytes: integerOrInfinity(1),
  whenFull: oneOf('fail', 'wait', 'drop-oldest', 'spill'),
  gracePeriod: milliseconds,
  spillDirectory: filePath,
  maxDiskBytes: integerOrInfinity(1),
  file: filePath,
  append: boolean,
  overwrite: boolean,
  maxCursors: integerOrInfinity(1),
  signal: abortSignal,
};

export const FROM_CHECKS = { ...CHECKS, ...CHILD_CHECKS };

type Given = ReturnType<typeof checkOptions<typeof CHECKS>>;

const DEFAULTS: Settings = settingsOf({}, false);

/** @param eager The source is loaded in the background unless `readAhead` says otherwise. */
export function resolveSettings(options: unknown, eager: boolean, checks = CHECKS): Settings {
  return options === undefined && !eager ? DEFAULTS : settingsOf(checkOptions(options, checks), eager);
}

function settingsOf(given: Given, eager: boolean): Settings {
  refuseContradictions(given);
  const { file, recordSize = 1, retain = 'all', lengthHint = 0 } = given;
  const whenFull = file ? 'spill' : (given.whenFull ?? 'fail');
  const maxBytes = given.maxBytes ?? (whenFull === 'fail' ? 2 * GiB : 16 * MiB);
  const atLeastARecord = `at least recordSize (${recordSize})`;
  if (maxBytes < recordSize) throw new RangeError(misuse('maxBytes', atLeastARecord, maxBytes));
  if (given.growth && chunkSize(given.growth, 0) < recordSize) {
    const name = given.growth.kind === 'constant' ? 'growth.size' : 'growth.start';
    throw new RangeError(misuse(name, atLeastARecord, chunkSize(given.growth, 0)));
  }
  return {
    policy: policyOf({
      readAhead: given.readAhead ?? (eager || file ? Infinity : 64 * KiB),
      readAheadIsDefault: given.readAhead === undefined,
      recordSize,
      retain,
      maxBytes: Math.floor(maxBytes / recordSize) * recordSize,
      whenFull,
      gracePeriod: given.gracePeriod ?? Infinity,
      maxCursors: given.maxCursors ?? Infinity,
    }),
    shape: {
      growth: given.growth ?? defaultGrowth(maxBytes),
      growthIsDefault: given.growth === undefined,
      recordSize,
      // One large chunk could not be freed bit by bit.
      lengthHint: retain === 'all' && lengthHint <= maxBytes ? lengthHint : 0,
    },
    finalize: given.finalize ?? false,
    transform: given.transform,
    spillDirectory: given.spillDirectory,
    maxDiskBytes: given.maxDiskBytes ?? 64 * GiB,
    file,
    append: given.append ?? false,
    overwrite: given.overwrite ?? false,
    signal: given.signal,
  };
}

function refuseContradictions(given: Given): void {
  const { whenFull = 'fail', retain, file, finalize } = given;
  const needs = (option: keyof Given, met: boolean, what: string): void => {
    if (given[option] === undefined || given[option] === false || met) return;
    throw new TypeError(`${option} has no effect without ${what}. Add that, or leave ${option} out.`);
  };
  const excludes = (option: keyof Given, other: keyof Given, why: string): never => {
    throw new TypeError(
      `${option} contradicts ${other}: ${describe(given[other])}, as ${why}. Leave one of them out.`,
    );
  };
  needs('gracePeriod', whenFull === 'wait', "whenFull: 'wait'");
  needs('spillDirectory', whenFull === 'spill', "whenFull: 'spill'");
  needs('maxDiskBytes', whenFull === 'spill', "whenFull: 'spill'");
  needs('append', file !== undefined, 'file');
  needs('overwrite', file !== undefined, 'file');
  if (given.overwrite && given.append) excludes('overwrite', 'append', 'that keeps what the file holds');
  if (file && whenFull !== 'fail') excludes('file', 'whenFull', 'a catcher with a file is never full');
  if (file && retain === 'unread') excludes('file', 'retain', 'the file keeps every byte');
  if (finalize && retain === 'unread') excludes('finalize', 'retain', 'finalising needs every byte');
  if (finalize && whenFull === 'drop-oldest') excludes('finalize', 'whenFull', 'finalising needs every byte');
}
