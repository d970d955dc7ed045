import { callback, checkOptions, integer, integerOrInfinity, isBytes, misuse } from '../../checks.js';
import { isError } from '../../errors.js';
import { now } from '../../threads/clock.js';
import type { RecordedContents } from '../contents.js';
import { type Chunking, cutsOf } from '../playback/cuts.js';
import type { Playback } from '../playback/playback.js';
import { Recording } from '../recording.js';
import { attempt, type CallResult, type Consume, isSame } from './attempt.js';
import { reportCuts, reportHang, reportUnsteady } from './report.js';
import { shrink } from './shrink.js';
import { trialsOf } from './trials.js';

export interface ChunkingOptions {
  /** The most calls of `consume` in search of a fault. Shrinking one may take as many again. Default: 1,000. */
  runs?: number | undefined;
  /** A consumer hangs if it neither takes a chunk nor finishes for this many ms of real time. Default: 1,500. */
  timeout?: number | undefined;
}

const CHECKS = { runs: integer(2), timeout: integerOrInfinity(1) };
const WHOLE: Chunking = { cuts: [] };

/**
 * Checks that `consume` gives the same result however the stream is cut into chunks. If not, it rejects with an
 * `AssertionError` that names the fewest `cuts` that change the result.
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
  callback<Consume>()(consume, 'consume');
  const { runs = 1000, timeout = 1500 } = checkOptions(options, CHECKS);
  const contents = Recording.contentsOf(isRaw ? Recording.of([recording]) : recording);
  const subject = { bytes: contents.bytes, name: isRaw ? 'Recording.of([input])' : 'recording', timeout };
  const run = (chunks: Chunking, hangAfter = timeout): Promise<CallResult> =>
    attempt(contents, chunks, consume, hangAfter);

  const started = now();
  const whole = await run(WHOLE);
  // Waiting out the timeout at each step of shrinking would take longer than a test may.
  const shortTimeout = Math.min(timeout, 20 + 4 * (now() - started));
  if (whole.kind === 'hang') throw reportHang(subject, whole);
  checkReads(whole, contents);

  for (const chunks of trialsOf(contents.bytes, contents.ends.length, runs - 1)) {
    const outcome = await run(chunks);
    checkFresh(outcome, whole);
    if (isSame(outcome, whole)) continue;

    const again = await run(WHOLE);
    if (!isSame(again, whole)) throw reportUnsteady(subject, whole, again);
    const found = listCuts(chunks, contents);
    const hangAfter = outcome.kind === 'hang' ? shortTimeout : timeout;
    const fewest = await shrink(found, async (cuts) => !isSame(await run({ cuts }, hangAfter), whole), runs);
    const last = fewest === found ? outcome : await run({ cuts: fewest });
    throw isSame(last, whole)
      ? reportCuts(subject, found, whole, outcome)
      : reportCuts(subject, fewest, whole, last);
  }
  if (whole.kind === 'error' && isMistake(whole.value, contents)) throw whole.value;
}

function listCuts(chunks: Chunking, { ends, bytes }: RecordedContents): number[] {
  const cuts = [];
  for (const cut of cutsOf(chunks, ends)) {
    if (cut >= bytes.length) break;
    cuts.push(cut);
  }
  return cuts;
}

// Each of the next three catches a `consume` that would pass whatever the parser does.

function checkReads(whole: CallResult, { bytes }: RecordedContents): void {
  if (whole.given > 0 || bytes.length === 0) return;
  if (whole.kind === 'error') throw whole.value;
  throw new TypeError(
    'consume finished without reading the playback, so there is nothing to compare. ' +
      'Read the playback that it is given, and return the result or a promise of it.',
  );
}

function checkFresh({ kind, value }: CallResult, whole: CallResult): void {
  if (kind !== 'result' || value !== whole.value || Object.isFrozen(value)) return;
  throw new TypeError(
    'consume returned the same object twice, so its results cannot be compared. Make a new one in each call.',
  );
}

/** A parser may refuse a stream under every cut. A failed assertion or a slip in the code is no such refusal. */
function isMistake(error: unknown, { ending }: RecordedContents): boolean {
  if (!isError(error) || (ending.kind === 'error' && ending.error.message === error.message)) return false;
  const isSlip = error.name === 'ReferenceError' || (error.name === 'TypeError' && !('code' in error));
  return isSlip || error.name === 'AssertionError' || 'matcherResult' in error;
}
