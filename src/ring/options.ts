import { types } from 'node:util';
import { checkOptions, integer, kind, misuse, oneOf } from '../checks.js';

/** Options of `Ring.create`. Counts are in items, unless the name says bytes. */
export interface RingOptions {
  /** How many unread items the ring holds, exactly. From 1 to 2^30. */
  capacity: number;
  /** Bytes in an item. Default: 1. */
  itemSize?: number | undefined;
  /** Readers open at once, in all threads. Default: 16. */
  maxReaders?: number | undefined;
  /** The longest `reserve`, or `peek` with its history. Default: `capacity`, up to 64 KiB of items. */
  maxWindow?: number | undefined;
  /** Tags held at once. Default: 256. */
  maxTags?: number | undefined;
  /** The size of one tag: its key as UTF-8, plus its serialised value. Default: 256. */
  maxTagBytes?: number | undefined;
  /**
   * Whether the writer waits for the slowest reader, which is the default, or overwrites. With no reader and no
   * unopened handle, it overwrites under `'wait'` too.
   */
  whenFull?: 'wait' | 'drop-oldest' | undefined;
  /** Memory to use, of exactly `Ring.bytesNeeded(options)` bytes. Its content is discarded. */
  memory?: SharedArrayBuffer | undefined;
}

/** Options of `ring.reader`. */
export interface RingReaderOptions {
  /** The oldest item that the ring holds, which is the default, or the next one to be written. */
  start?: 'oldest' | 'now' | undefined;
  /** How many earlier items precede each `peek`. Less than `maxWindow`. Default: 0. */
  history?: number | undefined;
  /** How many items later than they were set this reader sees tags. Default: 0. */
  tagDelay?: number | undefined;
}

type WithDefaults<Options> = { readonly [Key in keyof Options]-?: Exclude<Options[Key], undefined> };

/** @internal */
export type RingShape = WithDefaults<Omit<RingOptions, 'memory'>>;
/** @internal */
export type RingReaderSettings = WithDefaults<RingReaderOptions>;

/** The largest capacity. With it, no reader is ever 2^31 items behind, so a position's low bits suffice. */
const MAX_ITEMS = 2 ** 30;
const DEFAULT_WINDOW_BYTES = 64 * 1024;

const RING_CHECKS = {
  capacity: integer(1, MAX_ITEMS),
  itemSize: integer(1),
  maxReaders: integer(1, 2 ** 16),
  maxWindow: integer(1),
  maxTags: integer(0, 2 ** 24),
  maxTagBytes: integer(1, 2 ** 30),
  whenFull: oneOf('wait', 'drop-oldest'),
  memory: kind<SharedArrayBuffer>('a SharedArrayBuffer', types.isSharedArrayBuffer),
};

const READER_CHECKS = {
  start: oneOf('oldest', 'now'),
  history: integer(0),
  tagDelay: integer(0, MAX_ITEMS),
};

/** @internal */
export function shapeOf(options: RingOptions): RingShape & Pick<RingOptions, 'memory'> {
  const given = checkOptions(options, RING_CHECKS);
  const capacity = RING_CHECKS.capacity(given.capacity, 'capacity');
  const { itemSize = 1, maxWindow = Math.min(capacity, Math.ceil(DEFAULT_WINDOW_BYTES / itemSize)) } = given;
  if (maxWindow > capacity) {
    throw new RangeError(misuse('maxWindow', `at most capacity (${capacity})`, maxWindow));
  }
  const defaults = { maxReaders: 16, maxTags: 256, maxTagBytes: 256, whenFull: 'wait' } as const;
  return { ...defaults, ...given, capacity, itemSize, maxWindow };
}

/** @internal */
export function readerSettingsOf(
  options: RingReaderOptions | undefined,
  shape: RingShape,
): RingReaderSettings {
  const { start = 'oldest', history = 0, tagDelay = 0 } = checkOptions(options, READER_CHECKS);
  if (history >= shape.maxWindow) {
    throw new RangeError(misuse('history', `less than the ring's maxWindow (${shape.maxWindow})`, history));
  }
  return { start, history, tagDelay };
}
