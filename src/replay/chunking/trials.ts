import { characterSize } from '../file/quote.js';
import { type Chunking, seededRandom } from '../playback/cuts.js';

const LF = 0x0a;
const CR = 0x0d;

/**
 * At most `runs` ways to cut a stream. Single cuts come first, since a fault that one of them finds needs no
 * shrinking. A quarter of the runs is kept for the ways that cut many times.
 */
export function* trialsOf(bytes: Buffer, recordedChunks: number, runs: number): Generator<Chunking> {
  const offsets = bytes.length - 1;
  if (offsets < 1) return;
  const always: Chunking[] = recordedChunks > 1 ? ['recorded', 1] : [1];
  let left = Math.max(0, runs - always.length);

  const singles = singleCuts(bytes, Math.ceil(left * 0.75));
  left -= singles.length;
  for (const cut of singles) yield { cuts: [cut] };
  yield* always.slice(-runs);

  const pairs = (offsets * (offsets - 1)) / 2;
  if (pairs <= left * 0.75) {
    left -= pairs;
    for (let first = 1; first < offsets; first++) {
      for (let second = first + 1; second <= offsets; second++) yield { cuts: [first, second] };
    }
  }
  for (let seed = 1; seed <= Math.min(left, 2 ** offsets); seed++) yield { seed };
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
