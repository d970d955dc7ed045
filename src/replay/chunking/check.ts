import { isDeepStrictEqual } from 'node:util';
import {
  boolean,
  callback,
  checkOptions,
  integer,
  integerOrInfinity,
  isBytes,
  misuse,
} from '../../checks.js';
import { isError } from '../../errors.js';
import { now } from '../../threads/clock.js';
import { endsInFailure, type RecordedContents } from '../contents.js';
import type { PlayOptions } from '../playback/options.js';
import type { Playback } from '../playback/playback.js';
import { Recording } from '../recording.js';
import { attempt, type CallResult, type Consume, isSame, nextTurn } from './attempt.js';
import { shorten, show } from './difference.js';
import { type ReportContext, reportHang, reportTrial, reportUnsteady } from './report.js';
import { shrink } from './shrink.js';
import { CheckedStream, inFixedOrder } from './stream.js';
import { type Trial, trialsOf } from './trials.js';

/** The options of `checkChunking`. */
export interface ChunkingOptions {
  /** The most calls of `consume` in search of a fault. Shrinking one may take as many again. Default: 1,000. */
  runs?: number | undefined;
  /** A consumer hangs if it neither takes a chunk nor finishes for this many ms of real time. Default: 1,500. */
  timeout?: number | undefined;
  /**
   * For decoders: compares the joined text or bytes of a stream's or an array's items. A Node stream that is not
   * in object mode is always compared so.
   */
  join?: boolean | undefined;
}

const CHECKS = { runs: integer(2), timeout: integerOrInfinity(1), join: boolean };
const UNCUT: PlayOptions = { chunks: { cuts: [] }, stderrChunks: { cuts: [] } };

/**
 * Checks that `consume` gives the same result however the stream is cut into chunks. If not, it rejects with an
 * `AssertionError` that names the fewest `cuts` that change the result. If there is nothing that it can compare,
 * it rejects with a `TypeError`.
 *
 * @param consume Reads the playback, and returns a result, a promise of one, or a stream or generator of items.
 *
 * @example
 * await checkChunking('{"city":"Zürich"}\r\n', (playback) => parseLines(playback));
 */
export async function checkChunking(
  recording: Recording | Uint8Array | string,
  consume: (playback: Playback) => unknown,
  options?: ChunkingOptions,
): Promise<void> {
  const isRaw = typeof recording === 'string' || isBytes(recording);
  if (!isRaw && !(recording instanceof Recording)) {
    throw new TypeError(misuse('recording', 'a Recording, a Uint8Array or a string', recording));
  }
  if (typeof recording === 'string' && /^.+\.rec$/.test(recording)) {
    throw new TypeError(
      'A string is the stream itself, and no path. Pass await Recording.load(path), or Buffer.from(text) if it is meant.',
    );
  }
  callback<Consume>()(consume, 'consume');
  const { runs = 1000, timeout = 1500, join = false } = checkOptions(options, CHECKS);
  const contents = inFixedOrder(Recording.contentsOf(isRaw ? Recording.of([recording]) : recording));
  const context = { contents, name: isRaw ? 'Recording.of([input])' : 'recording', timeout };
  const search = new FaultSearch(context, consume, join, runs);

  const whole = await search.playUncut({});
  const outputs = (['stdout', 'stderr'] as const).filter((output) => whole.read[output] > 0);
  const stream = new CheckedStream(contents, outputs);
  // The caller can see that a literal of one byte has no cuts. An empty recording may be an accident.
  if (isRaw && contents.stdout.bytes.length < 2) return checkNoMistake(whole, contents);
  if (!stream.canBeCut) throw nothingRead(whole, contents);

  // A consumer that passes the recording's own failure on gives no result, so it gets a clean end as well.
  const ends: PlayOptions[] = whole.kind === 'error' && endsInFailure(contents) ? [{ exit: 0 }, {}] : [{}];
  for (const [index, end] of ends.entries()) {
    const uncut = end.exit === undefined ? whole : await search.playUncut(end);
    await search.compareCuts(stream, end, uncut, ends.length - index);
    checkNoMistake(uncut, contents);
    if (index === 0) warnIfNoResult(uncut);
  }
}

class FaultSearch {
  private calls = 0;
  private copiesItems = false;
  /** Waiting out the timeout at each step of shrinking would take longer than a test may. */
  private shortTimeout = 0;

  constructor(
    private readonly context: ReportContext,
    private readonly consume: Consume,
    private readonly joined: boolean,
    private readonly runs: number,
  ) {}

  async playUncut(end: PlayOptions): Promise<CallResult> {
    const started = now();
    const result = await this.play({ ...UNCUT, ...end });
    this.shortTimeout = Math.min(this.context.timeout, 20 + 4 * (now() - started));
    if (result.kind === 'hang') throw reportHang(this.context, result);
    if (!result.reusesItems || this.copiesItems) return result;
    this.copiesItems = true;
    return this.playUncut(end);
  }

  /** @param searches How many searches share the runs that are left, this one included. */
  async compareCuts(
    stream: CheckedStream,
    end: PlayOptions,
    uncut: CallResult,
    searches: number,
  ): Promise<void> {
    const left = Math.max(1, Math.ceil((this.runs - this.calls) / searches));
    const playTrial = (trial: Trial, timeout?: number): Promise<CallResult> =>
      this.play({ ...stream.optionsFor(trial), ...end }, timeout);
    const streamFails = end.exit === undefined && endsInFailure(stream.contents);
    const differs = (result: CallResult): boolean => !isSame(result, uncut, streamFails);

    for (const trial of trialsOf(stream.bytes, stream.recordedCuts(), left)) {
      const result = await playTrial(trial);
      checkFresh(result, uncut);
      if (!differs(result)) continue;
      const again = await this.play({ ...UNCUT, ...end });
      if (differs(again)) throw reportUnsteady(this.context, uncut, again);
      const [smallest, itsResult] = await this.simplify(trial, result, playTrial, differs);
      throw reportTrial(this.context, { ...stream.optionsFor(smallest), ...end }, uncut, itsResult);
    }
  }

  /** The plainest trial that still shows the fault. */
  private async simplify(
    found: Trial,
    result: CallResult,
    playTrial: (trial: Trial, timeout?: number) => Promise<CallResult>,
    differs: (result: CallResult) => boolean,
  ): Promise<[Trial, CallResult]> {
    const timeout = result.kind === 'hang' ? this.shortTimeout : undefined;
    // One call is kept for the last step.
    const hasRunsLeft = (): boolean => this.calls < 2 * this.runs - 1;
    let best: [Trial, CallResult] = [found, result];
    const stillFails = async (trial: Trial): Promise<boolean> => {
      if (!hasRunsLeft()) return false;
      const other = await playTrial(trial, timeout);
      if (differs(other)) best = [trial, other];
      return best[0] === trial;
    };
    const shifted = found.shifted && !(await stillFails({ ...found, shifted: false }));
    if (!(shifted && (await stillFails({ cuts: [], shifted })))) {
      await shrink(found.cuts, (cuts) => stillFails({ cuts, shifted }), hasRunsLeft);
    }
    if (best[0] === found || best[1].kind !== 'hang' || timeout === undefined) return best;
    // Under the short timeout, a slow call may have passed for a hang.
    const confirmed = await playTrial(best[0]);
    return differs(confirmed) ? [best[0], confirmed] : [found, result];
  }

  private async play(options: PlayOptions, timeout = this.context.timeout): Promise<CallResult> {
    // A call may need nothing but promises, and the test's own timeout has to be able to fire.
    if (this.calls++ > 0) await nextTurn();
    return attempt(this.context.contents, options, this.consume, {
      timeout,
      joined: this.joined,
      copiesItems: this.copiesItems,
    });
  }
}

// Each of the next four catches a `consume` that would pass whatever the parser does.

function nothingRead({ kind, error }: CallResult, { stdout, stderr }: RecordedContents): unknown {
  if (kind === 'error' && stdout.bytes.length > 1) return error;
  const problem =
    stdout.bytes.length > 1
      ? 'consume finished without reading the playback, so there is nothing to compare. ' +
        'Read the playback that it is given, and return the result or a promise of it.'
      : stderr.bytes.length > 1
        ? 'The recording has its output on stderr, which consume does not read. Read it from toChild() or toRun().'
        : 'The recording is too short to be cut, so there is nothing to compare. Record it again.';
  return new TypeError(problem, kind === 'error' ? { cause: error } : {});
}

/** None of these is refused: a consumer may assert by itself, or show that a stream is always rejected or skipped. */
function warnIfNoResult({ kind, value, error }: CallResult): void {
  const isEmpty = [undefined, '', [], {}].some((empty) => isDeepStrictEqual(value, empty));
  if (!isEmpty) return;
  const why =
    kind === 'error'
      ? `throws under every cut (${shorten(isError(error) ? error.message : show(error))})`
      : `gives ${show(value)} under every cut`;
  process.emitWarning(
    `checkChunking compared no result, because consume ${why}. If that is right, assert it in consume, and return true.`,
  );
}

function checkFresh({ kind, returned }: CallResult, uncut: CallResult): void {
  if (kind !== 'result' || returned !== uncut.returned || Object.isFrozen(returned)) return;
  throw new TypeError(
    'consume returned the same object twice, so its results cannot be compared. Make a new one in each call.',
  );
}

/** A parser may refuse a stream under every cut. A failed assertion or a slip in the code is no such refusal. */
function checkNoMistake({ error }: CallResult, { ending }: RecordedContents): void {
  if (!isError(error)) return;
  const messages = [error.message, (error.cause as Error | undefined)?.message];
  if (ending.kind === 'error' && messages.includes(ending.error.message ?? '')) return;
  const isSlip = error.name === 'ReferenceError' || (error.name === 'TypeError' && !('code' in error));
  if (isSlip || error.name === 'AssertionError' || 'matcherResult' in error) throw error;
}
