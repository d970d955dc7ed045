/** The options that readers in every thread go by. */
export interface PolicyOptions {
  readonly readAhead: number;
  readonly readAheadIsDefault: boolean;
  readonly recordSize: number;
  /** A multiple of `recordSize`. */
  readonly maxBytes: number;
  readonly gracePeriod: number;
  readonly maxCursors: number;
  readonly retain: 'all' | 'unread';
  /** A catcher with a file spills to it. */
  readonly whenFull: 'fail' | 'wait' | 'drop-oldest' | 'spill';
}

/** What `whenFull` and `retain` come to. It is plain data, so that a handle can carry it. */
export interface Policy extends PolicyOptions {
  /** If no room can be made, the filler waits for readers to move on. */
  readonly waits: boolean;
  /** If no room can be made, the stream fails. */
  readonly fails: boolean;
  /** The oldest bytes make room, whoever still needs them. */
  readonly drops: boolean;
  /** Bytes leave memory for a file, so a read may be longer than `maxBytes`. */
  readonly spills: boolean;
  /** Bytes are freed as soon as every reader has passed them, and not only when their room is needed. */
  readonly freesEarly: boolean;
  /** Bytes are freed by where the readers are, so readers have to say where that is. */
  readonly tracksReaders: boolean;
  /** Bytes leave memory at all. */
  readonly frees: boolean;
  /** Nothing takes the bytes that a cursor holds, unless it is lossy. */
  readonly honoursHolds: boolean;
}

/** The key of a catcher's `Policy`, for `bytecatcher/http`. It is registered, so that both module formats know it. */
export const POLICY: unique symbol = Symbol.for('bytecatcher.policy');

export function policyOf(options: PolicyOptions): Policy {
  const { whenFull } = options;
  const waits = whenFull === 'wait';
  const fails = whenFull === 'fail';
  const freesEarly = options.retain === 'unread';
  const tracksReaders = freesEarly || waits;
  return Object.assign(options, {
    waits,
    fails,
    drops: whenFull === 'drop-oldest',
    spills: whenFull === 'spill',
    freesEarly,
    tracksReaders,
    frees: freesEarly || !fails,
    honoursHolds: (waits || fails) && options.gracePeriod === Infinity,
  });
}
