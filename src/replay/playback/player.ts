import { CatcherError, toFailure } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, defer, setTimeout } from '../../threads/clock.js';
import { type Contents, ownCopy } from '../contents.js';
import { Pace } from './pace.js';
import { type Cue, cuesOf, type Exit, type PlayOptions } from './script.js';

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

  private readonly cues: Iterator<Cue>;
  private readonly pace: Pace | undefined;
  private readonly waiters: Array<(cue: Cue | undefined) => void> = [];
  private readonly stopListening: () => void = ignore;
  /** What comes next, or `undefined` once it is all over. */
  private upcoming: Cue | undefined;
  private stallTimer: NodeJS.Timeout | undefined;
  private given = 0;

  /** @param onProgress Told the number of bytes given so far, whenever the consumer is served. */
  constructor(
    private readonly contents: Contents,
    options: PlayOptions,
    withStderr: boolean,
    private readonly onProgress: (given: number) => void = ignore,
  ) {
    const { signal, speed = Infinity } = options;
    const played = withStderr ? contents : { ...contents, stderr: [] };
    this.cues = cuesOf(played, options);
    this.upcoming = this.cues.next().value;
    if (speed !== Infinity) this.pace = new Pace(cuesOf(played, options), () => this.serve());
    if (signal?.aborted) this.abort(signal.reason);
    else if (signal) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
  }

  /** The next cue once it is due, or `undefined` after the outcome or `cancel`. A stall never comes. */
  next(): Promise<Cue | undefined> {
    return new Promise((resolve) => {
      this.waiters.push(resolve);
      this.serve();
    });
  }

  /** For the forms that have one stream: a chunk of the consumer's own, `null` at the end, or the failure. */
  async nextChunk(): Promise<Buffer<ArrayBuffer> | null> {
    const cue = await this.next();
    if (cue?.kind === 'stdout') return ownCopy(cue.bytes);
    if (cue?.kind === 'error') throw cue.error;
    if (cue?.kind === 'exit' && cue.exitCode !== 0) throw commandFailure(cue, this.contents);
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
      const cue = this.upcoming;
      if (cue && this.pace && cue.time > this.pace.elapsed) return;
      if (cue?.kind === 'stall') {
        this.stallTimer ??= setTimeout(ignore, STALL_HOLD_MS);
        return;
      }
      if (cue?.kind === 'stdout') this.given += cue.bytes.length;
      if (cue && 'bytes' in cue) this.upcoming = this.cues.next().value;
      else this.stopWith(undefined);
      this.onProgress(this.given);
      this.waiters.shift()?.(cue);
    }
  }

  private stopWith(last: Cue | undefined): void {
    this.upcoming = last;
    this.pace?.stop();
    this.stopListening();
    clearTimeout(this.stallTimer);
  }
}

/** What a catcher gives for a child that failed. */
function commandFailure({ exitCode, signal }: Exit, contents: Contents): Error {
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
