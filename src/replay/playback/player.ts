import type { Readable } from 'node:stream';
import type { Exit } from '../../commands/exit-status.js';
import { CatcherError, toFailure } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { TimeSlice } from '../../sources/time-slice.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, defer, setTimeout } from '../../threads/clock.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import { type OutputName, ownCopy, type RecordedContents } from '../contents.js';
import { PlaybackClock } from './clock.js';
import { eventsOf, type PlayEvent } from './events.js';
import type { PlayOptions } from './options.js';

/**
 * How long a stall keeps the process alive. The timer of `AbortSignal.timeout` does not, and a test that waits for
 * it must not end early. A stall that nobody cancels must not hang the run either.
 */
const STALL_HOLD_MS = 5000;
/** How much later than when it was recorded a consumer may cancel. */
const CANCEL_GRACE_MS = 1000;
const STDERR_IN_ERROR = 64 * 1024;
/** What a chunk counts as for `TimeSlice`. A short playback then never waits, as tests under fake timers expect. */
const CHUNK_WORK = 16 * 1024;

/** How `checkChunking` follows what a consumer does with a playback. */
export interface PlaybackObserver {
  /** The consumer has now had `total` bytes of this output, in one pass. */
  onRead(output: OutputName, total: number): void;
  /** The consumer is about to get this, and to listen to it. */
  onEmitter(emitter: Pick<Readable, 'emit'>): void;
}

/** One pass through a recording. Its clock starts when it is made. */
export class Player {
  /** Called when the signal aborts, for a consumer that may not be waiting in `next`. */
  onAbort: (reason: Error) => void = ignore;

  private readonly events: Iterator<PlayEvent>;
  private readonly clock: PlaybackClock | undefined;
  private readonly slice = new TimeSlice(() => this.serve(), CHUNK_WORK);
  private readonly waiters: Array<(event: PlayEvent | undefined) => void> = [];
  private readonly stopListening: () => void = ignore;
  private readonly given = { stdout: 0, stderr: 0 };
  /** What comes next, or `undefined` once it is all over. */
  private upcoming: PlayEvent | undefined;
  private stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly contents: RecordedContents,
    private readonly options: PlayOptions,
    withStderr: boolean,
    private readonly observer?: PlaybackObserver,
  ) {
    const { signal, speed = Infinity } = options;
    this.events = eventsOf(contents, options, withStderr);
    this.upcoming = this.events.next().value;
    if (speed !== Infinity)
      this.clock = new PlaybackClock(eventsOf(contents, options, withStderr), () => this.serve());
    if (signal?.aborted) this.abort(signal.reason);
    else if (signal) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
  }

  /** The next event once it is due, or `undefined` after the last one or `cancel`. It never gives a stall. */
  next(): Promise<PlayEvent | undefined> {
    return new Promise((resolve) => {
      this.waiters.push(resolve);
      this.serve();
    });
  }

  /** For the forms that have one stream: a chunk of the consumer's own, `null` at the end, or the failure. */
  async nextChunk(): Promise<Buffer<ArrayBuffer> | null> {
    const event = await this.next();
    if (event?.kind === 'stdout') return this.handOut('stdout', event.bytes);
    if (event?.kind === 'error') throw event.error;
    if (event?.kind === 'exit' && event.exitCode !== 0) throw commandFailure(event, this.contents);
    return null;
  }

  /** The consumer's copy of a chunk that it is reading. */
  handOut(output: OutputName, bytes: Uint8Array): Buffer<ArrayBuffer> {
    this.given[output] += bytes.length;
    this.observer?.onRead(output, this.given[output]);
    return ownCopy(bytes, this.options.byteOffset);
  }

  cancel(): void {
    this.stopWith(undefined);
    this.serve();
  }

  private abort(reason: unknown): void {
    const error = toFailure(reason);
    this.stopWith({ kind: 'error', error, time: 0 });
    defer(() => {
      this.onAbort(error);
      this.serve();
    });
  }

  private serve(): void {
    while (this.waiters.length > 0 && !this.slice.resting) {
      const event = this.upcoming;
      if (event && this.clock && event.time > this.clock.elapsed) return;
      if (event?.kind === 'stall') {
        this.stall(event.error);
        return;
      }
      if (event && 'bytes' in event) {
        this.upcoming = this.events.next().value;
        // Chunks that are due at once are passed on by promises alone, and no timer or signal would get a turn.
        if (this.upcoming?.time === event.time) this.slice.spend(0);
      } else {
        this.stopWith(undefined);
      }
      this.waiters.shift()?.(event);
    }
  }

  private stall(error: Error | undefined): void {
    const fail = (error: Error): void => {
      this.stopWith({ kind: 'error', error, time: 0 });
      this.serve();
    };
    // `checkChunking` could not wait that long in each of its calls.
    const grace = this.observer ? 0 : Math.min(this.contents.endTime + CANCEL_GRACE_MS, MAX_DELAY);
    this.stallTimer ??= error ? setTimeout(() => fail(error), grace) : setTimeout(ignore, STALL_HOLD_MS);
  }

  private stopWith(last: PlayEvent | undefined): void {
    this.upcoming = last;
    this.clock?.stop();
    this.slice.cancel();
    this.stopListening();
    clearTimeout(this.stallTimer);
  }
}

/** What a catcher gives for a command that failed. */
function commandFailure({ exitCode, signal }: Exit, contents: RecordedContents): Error {
  const stderr = contents.stderr.bytes.subarray(-STDERR_IN_ERROR).toString();
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  const message = `The recorded command ${how}, so its output may be incomplete.`;
  return new CatcherError('ERR_SOURCE_FAILED', message, { exitCode, signal, stderr });
}
