import { CHUNK } from './bytes.js';
import { keptAcrossRounds, times } from './round.js';

const LEVELS = ['INFO', 'DEBUG', 'INFO', 'WARN', 'INFO', 'ERROR', 'DEBUG'];
const SAMPLE_EVERY = 61;

/** ASCII lines of about 100 bytes, which the log repeats. */
const distinctLines = keptAcrossRounds(() =>
  times(1009, (i) => {
    const time = new Date(1.7e12 + i * 137).toISOString();
    const path = `/api/v1${'/orders'.repeat(1 + ((i * i) % 7))}/${i * 7919}`;
    return `${time} ${LEVELS[i % LEVELS.length]} [http-${i % 12}] GET ${path} 200 ${(i * 31) % 900}ms`;
  }),
);

/** At least `size` bytes of whole lines, in chunks that cut through them. */
export const logOfSize = keptAcrossRounds((size) => {
  const block = Buffer.from(`${distinctLines().join('\n')}\n`);
  const repeats = Math.ceil(size / block.length);
  const length = repeats * block.length;
  const twice = Buffer.concat([block, block]);
  const chunks = times(Math.ceil(length / CHUNK), (i) => {
    const from = (i * CHUNK) % block.length;
    return Buffer.from(twice.subarray(from, from + Math.min(CHUNK, length - i * CHUNK)));
  });
  return { chunks, lineCount: repeats * distinctLines().length };
});

/** Checks the number of lines, and every line or a sample of them. */
export class LineCheck {
  #lines = distinctLines();
  #count = 0;
  #nextSample = 0;
  #step;
  #lineCount;

  constructor({ size, everyByte }) {
    this.#step = everyByte ? 1 : SAMPLE_EVERY;
    this.#lineCount = logOfSize(size).lineCount;
  }

  take(line) {
    const index = this.#count++;
    if (index !== this.#nextSample) return;
    if (line !== this.#lines[index % this.#lines.length]) throw new Error(`Line ${index} is wrong: ${line}`);
    this.#nextSample += this.#step;
  }

  finish() {
    if (this.#count !== this.#lineCount) throw new Error(`Got ${this.#count} lines, not ${this.#lineCount}`);
  }
}
