/** The options that readers in every thread go by. */
export interface Limits {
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

/** The ways to move the start of memory up to `mark`. Bytes are `urgent` if someone is waiting for them. */
export interface RoomMaker {
  freePassed(mark: number, urgent: boolean): void;
  drop(mark: number): void;
  spill(mark: number, now: boolean): void;
}

interface Traits {
  /** If no room can be made, the filler waits for readers to move on. */
  readonly waits: boolean;
  /** If no room can be made, the stream fails. */
  readonly fails: boolean;
  /** Bytes leave memory for a file, so a read may be longer than `maxBytes`. */
  readonly spills: boolean;
}

interface WhenFull extends Partial<Traits> {
  makeRoom(window: RoomMaker, mark: number, urgent: boolean, now: boolean): void;
}

export const WHEN_FULL: Record<Limits['whenFull'], WhenFull> = {
  fail: { fails: true, makeRoom: (window, mark, urgent) => window.freePassed(mark, urgent) },
  wait: { waits: true, makeRoom: (window, mark, urgent) => window.freePassed(mark, urgent) },
  'drop-oldest': { makeRoom: (window, mark, urgent) => urgent && window.drop(mark) },
  spill: { spills: true, makeRoom: (window, mark, _urgent, now) => window.spill(mark, now) },
};

/** What `whenFull` and `retain` come to. It is plain data, so that a handle can carry it. */
export interface Policy extends Limits, Traits {
  /** Bytes are freed as soon as every reader has passed them, and not only when their room is needed. */
  readonly freesEarly: boolean;
  /** Bytes are freed by where the readers are, so readers have to say where that is. */
  readonly tracksReaders: boolean;
  /** Bytes leave memory at all. */
  readonly frees: boolean;
  /** Nothing takes the bytes that a cursor holds, unless it is lossy. */
  readonly honoursHolds: boolean;
}

export function policyOf(limits: Limits): Policy {
  const { waits = false, fails = false, spills = false } = WHEN_FULL[limits.whenFull];
  const freesEarly = limits.retain === 'unread';
  const tracksReaders = freesEarly || waits;
  return Object.assign(limits, {
    waits,
    fails,
    spills,
    freesEarly,
    tracksReaders,
    frees: freesEarly || !fails,
    honoursHolds: (waits || fails) && limits.gracePeriod === Infinity,
  });
}
