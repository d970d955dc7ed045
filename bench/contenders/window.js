import { MiB } from '../workloads/round.js';

export const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4 * MiB };

/** A stream is pulled only 64 KiB ahead by default, so it is also measured with all of `maxBytes`. */
export const withAndWithoutReadAhead = (contender, options) => [
  contender(options),
  contender({ ...options, readAhead: options.maxBytes }, `Catcher, readAhead ${options.maxBytes / MiB} MiB`),
];
