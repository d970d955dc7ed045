import { type Check, checkOptions, count, integer, misuse, signedInteger } from '../../checks.js';
import type { NumberArray } from '../contents.js';

/** Where a playback's chunks end. */
export type Chunking = 'recorded' | number | { cuts: readonly number[] } | { seed: number };

const offsets: Check<number[]> = (value, name) => {
  if (!Array.isArray(value)) throw new TypeError(misuse(name, 'an array of offsets', value));
  return Array.from(value, (cut, i) => count(cut, `${name}[${i}]`)).sort((a, b) => a - b);
};

/** @param length The size of what is cut. */
export function chunksOption(length: number): Check<Chunking> {
  return (value, name) => {
    if (value === 'recorded') return value;
    if (typeof value === 'number') return integer(1)(value, name);
    if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
      const { cuts, seed } = checkOptions(value, { cuts: offsets, seed: signedInteger }, name);
      integer(0, length)(cuts?.at(-1) ?? 0, `Each of ${name}.cuts`);
      if (cuts && seed === undefined) return { cuts };
      if (!cuts && seed !== undefined) return { seed };
    }
    throw new TypeError(misuse(name, "'recorded', a size, { cuts } or { seed }", value));
  };
}

/** The offsets to cut at, rising. They may lie outside the part that is played, and may go on for ever. */
export function cutsOf(chunks: Chunking, recorded: NumberArray, start = 0): Iterable<number> {
  if (chunks === 'recorded') return recorded;
  if (typeof chunks === 'number') return stepping(start, () => chunks);
  if ('cuts' in chunks) return chunks.cuts;
  return seededCuts(chunks.seed, recorded.at(-1) ?? 0, start);
}

export function seededCuts(seed: number, length: number, start = 0): Iterable<number> {
  return stepping(start, randomSizes(seed, length));
}

function* stepping(start: number, nextSize: () => number): Generator<number> {
  for (let cut = start + nextSize(); ; cut += nextSize()) yield cut;
}

/**
 * Each seed has a largest size, so that some seeds give tiny chunks and others a few big pieces. Below that, every
 * order of magnitude is as likely. Tests name their seeds, so a seed must keep its sizes from release to release.
 */
function randomSizes(seed: number, length: number): () => number {
  const random = seededRandom(seed);
  const between = (low: number, high: number): number => low * (high / low) ** random();
  const largest = between(Math.max(3, length / 64), Math.max(3, length));
  return () => Math.floor(between(1, largest));
}

/** Numbers from 0 up to 1: a counter, scrambled. */
export function seededRandom(seed: number): () => number {
  let counter = scramble(seed | 0);
  return () => scramble(++counter) / 2 ** 32;
}

function scramble(value: number): number {
  let bits = value;
  for (let round = 0; round < 3; round++) bits = Math.imul(bits ^ (bits >>> 15), 0x9e3779b1) + 1;
  return (bits ^ (bits >>> 16)) >>> 0;
}
