import { createHash } from 'node:crypto';

/** ASCII lines with no period, the same in every thread. Models hold streams as slices of it. */
export const SAMPLE = Buffer.from(
  createHash('shake256', { outputLength: 2 ** 20 })
    .digest()
    .map((byte) => (byte < 8 ? 10 : 33 + (byte % 90))),
).latin1Slice();

/** Up to `max`, with small sizes as likely as large ones. */
export function randomSize(random, max) {
  return random.chance(0.5) ? random.int(1, max) : Math.ceil(max ** random.next());
}

export function randomGrowth(random, least, most) {
  const start = least + randomSize(random, most) - 1;
  const kind = random.pick(['constant', 'linear', 'geometric']);
  return kind === 'constant' ? { kind, size: start } : { kind, start, max: start * random.int(1, 20) };
}

export const POLICIES = [
  ...['all', 'unread'].flatMap((retain) =>
    ['fail', 'wait', 'drop-oldest', 'spill'].map((whenFull) => ({ retain, whenFull })),
  ),
  { file: true },
];

export function describePolicy({ retain, whenFull, file }) {
  return file ? 'with a file' : `retain ${retain}, whenFull ${whenFull}`;
}

/** Options for `policy` with a buffer of about `size` bytes. Whatever should change no result is random. */
export function randomOptions({ random, directory, file }, policy, size) {
  const recordSize = random.pick([1, 1, 1, 2, 3, 7]);
  const options = { ...policy, recordSize, maxBytes: recordSize + size - 1 };
  if (policy.file) options.file = file;
  if (policy.whenFull === 'spill') options.spillDirectory = directory;
  if (random.chance(0.7)) options.readAhead = random.pick([0, randomSize(random, 2 * size), Infinity]);
  if (random.chance(0.5)) options.growth = randomGrowth(random, recordSize + (size >> 6), size);
  if (random.chance(0.3)) options.lengthHint = randomSize(random, 2 * size);
  if (policy.retain !== 'unread' && policy.whenFull !== 'drop-oldest' && random.chance(0.3)) {
    options.finalize = random.pick(['inline', 'background']);
  }
  return options;
}

/** What the models need to know of `options`. */
export function limitsOf({ retain = 'all', whenFull = 'fail', file, recordSize = 1, maxBytes, gracePeriod }) {
  return {
    retain,
    whenFull: file ? 'spill' : whenFull,
    recordSize,
    maxBytes: maxBytes - (maxBytes % recordSize),
    evicts: gracePeriod !== undefined,
  };
}
