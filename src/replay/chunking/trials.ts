import { characterSize } from '../file/quote.js';
import { seededCuts, seededRandom } from '../playback/cuts.js';

const LF = 0x0a;
const CR = 0x0d;
/** The most cuts in one call, so that `runs` bounds the work however long the stream is. */
const MAX_CUTS = 16 * 1024;

/** One way to play a stream. */
export interface Trial {
  readonly cuts: readonly number[];
  /** The chunks lie at an offset in a larger buffer. */
  readonly shifted: boolean;
}

/**
 * At most `runs` ways to cut a stream. Single cuts come first, since a fault that one of them finds needs no
 * shrinking. A quarter of the runs is kept for the ways that cut many times.
 *
 * @param recorded The recorded cuts.
 */
export function* trialsOf(bytes: Buffer, recorded: Iterable<number>, runs: number): Generator<Trial> {
  const offsets = bytes.length - 1;
  const recordedCuts = cutsBelow(bytes.length, recorded);
  // A long stream is cut into single bytes one stretch at a time.
  const stretches = Math.ceil(offsets / MAX_CUTS);
  const taken = Math.min(stretches, Math.ceil(runs / 8));
  const starts = Array.from({ length: taken }, (_, i) => MAX_CUTS * Math.floor((i * stretches) / taken));
  const fixed = [[], ...(recordedCuts.length > 0 ? [recordedCuts] : [])];
  let left = Math.max(0, runs - fixed.length - starts.length);

  const singles = singleCuts(bytes, Math.ceil(left * 0.75));
  left -= singles.length;
  for (const cut of singles) yield { cuts: [cut], shifted: true };
  for (const cuts of fixed.slice(Math.max(0, fixed.length + starts.length - runs)))
    yield { cuts, shifted: true };
  for (const start of starts) {
    const cuts = Array.from({ length: Math.min(MAX_CUTS, offsets - start) }, (_, i) => start + i + 1);
    yield { cuts, shifted: true };
  }

  // A consumer may have a short way for a chunk that fills its buffer, so not all trials are shifted.
  const pairs = (offsets * (offsets - 1)) / 2;
  if (pairs <= left * 0.75) {
    left -= pairs;
    for (let first = 1; first < offsets; first++) {
      for (let second = first + 1; second <= offsets; second++)
        yield { cuts: [first, second], shifted: false };
    }
  }
  for (let seed = 1; seed <= Math.min(left, 2 ** offsets); seed++) {
    yield { cuts: cutsBelow(bytes.length, seededCuts(seed, bytes.length)), shifted: seed % 2 === 0 };
  }
}

function cutsBelow(length: number, rising: Iterable<number>): number[] {
  const cuts = [];
  for (const cut of rising) {
    if (cut >= length || cuts.length === MAX_CUTS) break;
    cuts.push(cut);
  }
  return cuts;
}

/** Every offset if there is room, and otherwise the likeliest to matter, from all over the stream. */
function singleCuts(bytes: Buffer, limit: number): number[] {
  const random = seededRandom(bytes.length);
  const samples = Array.from({ length: 3 }, () => ({ seen: 0, cuts: [] as number[] }));
  for (let cut = 1; cut < bytes.length; cut++) {
    const sample = samples[rankOf(bytes, cut)];
    // Reservoir sampling: each offset that has been seen is as likely to be among those kept.
    const slot = sample.seen++ < limit ? sample.cuts.length : Math.floor(random() * sample.seen);
    if (slot < limit) sample.cuts[slot] = cut;
  }
  const chosen = samples.flatMap(({ cuts }) => cuts).slice(0, limit);
  return chosen.sort((a, b) => a - b);
}

function rankOf(bytes: Buffer, cut: number): number {
  const endsBefore = bytes[cut - 1] === CR || bytes[cut - 1] === LF;
  const endsAfter = bytes[cut] === CR || bytes[cut] === LF;
  if ((endsBefore && endsAfter) || characterAround(bytes, cut)) return 0;
  return endsBefore || endsAfter ? 1 : 2;
}

/** The UTF-8 character that a cut at this offset would split, if any. */
export function characterAround(bytes: Buffer, cut: number): [start: number, end: number] | undefined {
  if ((bytes[cut] & 0xc0) !== 0x80) return undefined;
  for (let start = cut - 1; start >= Math.max(0, cut - 3); start--) {
    const end = start + characterSize(bytes, start);
    if (end > cut) return [start, end];
  }
  return undefined;
}
