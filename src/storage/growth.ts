import { checkOptions, integer, misuse, oneOf } from '../checks.js';

/**
 * The sizes, in bytes, of the chunks that small writes are packed into. Linear growth adds `start` each time,
 * and geometric growth doubles.
 */
export type Growth =
  | {
      /** Every chunk has the same size. */
      kind: 'constant';
      /** That size. */
      size: number;
    }
  | {
      /** Each chunk is larger than the last: by `start`, or twice as large. */
      kind: 'linear' | 'geometric';
      /** The size of the first chunk. */
      start: number;
      /** The size at which they stop growing. */
      max: number;
    };

const size = integer(1, 2 ** 30);
const kind = oneOf('constant', 'linear', 'geometric');

export function growthOption(value: unknown, name: string): Growth {
  const given = Object(value) as Record<string, unknown>;
  if (given !== value) throw new TypeError(misuse(name, 'an object with a kind', value));
  const chosen = kind(given.kind, `${name}.kind`);
  if (chosen === 'constant') {
    checkOptions(value, { kind, size }, name);
    return { kind: chosen, size: size(given.size, `${name}.size`) };
  }
  checkOptions(value, { kind, start: size, max: size }, name);
  const start = size(given.start, `${name}.start`);
  return { kind: chosen, start, max: integer(start, 2 ** 30)(given.max, `${name}.max`) };
}

/** Starts small for short streams, and stays well below `maxBytes`, as a chunk is only freed whole. */
export function defaultGrowth(maxBytes: number): Growth {
  const start = 512;
  return { kind: 'geometric', start, max: Math.max(start, Math.min(256 * 1024, Math.floor(maxBytes / 4))) };
}

/** The size of the chunk that has `index` chunks before it. */
export function chunkSize(growth: Growth, index: number): number {
  if (growth.kind === 'constant') return growth.size;
  return Math.min(growth.max, growth.start * (growth.kind === 'linear' ? index + 1 : 2 ** index));
}
