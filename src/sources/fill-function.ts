import { misuse } from '../checks.js';
import type { FeedHost } from './feed.js';
import { isThenable } from './foreign.js';
import type { Steps } from './iterator.js';

export type FillFunction = (into: Uint8Array) => number | PromiseLike<number>;

/** Each step lets `fill` write into the host's memory, and gives the part that it filled. */
export function fillSteps(fill: FillFunction, host: FeedHost): Steps {
  return {
    next() {
      const into = host.space();
      const count = fill(into);
      return isThenable(count)
        ? Promise.resolve(count).then((late) => filled(into, late))
        : filled(into, count);
    },
  };
}

function filled(into: Uint8Array, count: unknown): { done: boolean; value: Uint8Array } {
  if (typeof count === 'number' && Number.isInteger(count) && count >= 0 && count <= into.length) {
    return { done: count === 0, value: into.subarray(0, count) };
  }
  const allowed = `the number of bytes that it wrote, from 1 to ${into.length}, or 0 at the end`;
  const message = misuse("The source function's result", allowed, count);
  throw typeof count === 'number' ? new RangeError(message) : new TypeError(message);
}
