import { catcher } from './catcher.js';
import { filling } from './filling.js';
import { latest } from './latest.js';
import { queue } from './queue.js';
import { ring } from './ring.js';
import { threads } from './threads.js';

/**
 * Deliberate faults, each of which the named scenario must catch. `edits` are pairs of a piece of the file and
 * what takes its place. White space in a piece does not have to match.
 */
export const faults = { ...catcher, ...filling, ...threads, ...ring, ...latest, ...queue };

/** A copy of `sources` with the fault in it. Each piece must be in the file exactly once. */
export function withFault(sources, { file, edits }) {
  let source = sources[file] ?? '';
  for (const [piece, replacement] of edits) {
    const pattern = piece.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replace(/\s+/g, '\\s*');
    const parts = source.split(new RegExp(pattern));
    if (parts.length !== 2) {
      throw new Error(`src/${file} has '${piece}' ${parts.length - 1} times, not once. Update the fault.`);
    }
    source = parts.join(replacement);
  }
  return { ...sources, [file]: source };
}
