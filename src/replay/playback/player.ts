import { CatcherError, toFailure } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, defer, setTimeout } from '../../threads/clock.js';
import { ownCopy, type RecordedContents } from '../contents.js';
import { PlaybackClock } from './clock.js';
import { eventsOf, type PlayEvent, type PlayedExit, type PlayOptions } from './events.js';

/**
 * How long a stall keeps the process alive. The timer of `AbortSignal.timeout` does not, and a test that waits for
 * it must not end early. A stall that nobody cancels must not hang the run either.
 */
const STALL_HOLD_MS = 5000;
const STDERR_IN_ERROR = 64 * 1024;

/** One pass through a recording. Its clock starts when it is made. */
export class Player {
  /** Called when the signal aborts, for a consumer that may not be waiting in `next`. */
  onAbort: (reason: Error) => void = ignore;

  private readonly events: Iterator<PlayEvent>;
  private readonly clock: PlaybackClock | undefined;
  private readonly waiters: Array<(event: PlayEvent | undefined) => void> = [];
  private readonly stopListening: () => void = ignore;
  /** What comes next, or `undefined` once it is all over. */
  private upcoming: PlayEvent | undefined;
  private stallTimer: NodeJS.Timeout | undefined;
  private given = 0;

  /** @param onProgress Told the number of bytes given so far, whenever the consumer is served. */
  constructor(
    private readonly contents: RecordedContents,
    options: PlayOptions,
    withStderr: boolean,
    private readonly onProgress: (given: number) => void = ignore,
  ) {
    const { signal, speed = Infinity } = options;
    const played = withStderr ? contents : { ...contents, stderr: [] };
    this.events = eventsOf(played, options);
    this.upcoming = this.events.next().value;
    if (speed !== Infinity) this.clock = new PlaybackClock(eventsOf(played, options), () => this.serve());
    if (signal?.aborted) this.abort(signal.reason);
    else if (signal) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
  }

  /** The next event once it is due, or `undefined` after the outcome or `cancel`. A stall never comes. */
  next(): Promise<PlayEvent | undefined> {
    return new Promise((resolve) => {
      this.waiters.push(resolve);
      this.serve();
    });
  }

  /** For the forms that have one stream: a chunk of the consumer's own, `null` at the end, or the failure. */
  async nextChunk(): Promise<Buffer<ArrayBuffer> | null> {
    const event = await this.next();
    if (event?.kind === 'stdout') return ownCopy(event.bytes);
    if (event?.kind === 'error') throw event.error;
    if (event?.kind === 'exit' && event.exitCode !== 0) throw commandFailure(event, this.contents);
    return null;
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
    while (this.waiters.length > 0) {
      const event = this.upcoming;
      if (event && this.clock && event.time > this.clock.elapsed) return;
      if (event?.kind === 'stall') {
        this.stallTimer ??= setTimeout(ignore, STALL_HOLD_MS);
        return;
      }
      if (event?.kind === 'stdout') this.given += event.bytes.length;
      if (event && 'bytes' in event) this.upcoming = this.events.next().value;
      else this.stopWith(undefined);
      this.onProgress(this.given);
      this.waiters.shift()?.(event);
    }
  }

  private stopWith(last: PlayEvent | undefined): void {
    this.upcoming = last;
    this.clock?.stop();
    this.stopListening();
    clearTimeout(this.stallTimer);
  }
}

/** What a catcher gives for a child that failed. */
function commandFailure({ exitCode, signal }: PlayedExit, contents: RecordedContents): Error {
  const stderr = Buffer.concat(contents.stderr.map(({ bytes }) => bytes));
  const fate = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  return new CatcherError(
    'ERR_SOURCE_FAILED',
    `The recorded command ${fate}, so its output may be incomplete.`,
    {
      exitCode,
      signal,
      stderr: stderr.subarray(-STDERR_IN_ERROR).toString(),
    },
  );
}
