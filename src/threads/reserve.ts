import { readFileSync } from 'node:fs';
import { CatcherError } from '../errors.js';

/** Memory mappings that are left to the rest of the process. V8 aborts it when one is refused. */
const SPARE_MAPPINGS = 8192;
let untilNextCount = 2048;

/** Shared memory that can grow. It takes address space for all of `maxByteLength` at once, but no memory. */
export function reserveShared(byteLength: number, maxByteLength: number): SharedArrayBuffer {
  if (--untilNextCount < 0) assertMappingsLeft();
  try {
    return new SharedArrayBuffer(byteLength, { maxByteLength });
  } catch (cause) {
    const message =
      `Sharing reserves address space, and the system refused ${maxByteLength} bytes of it. ` +
      'Lower maxBytes, or raise the limit of the process (ulimit -v).';
    throw new CatcherError('ERR_FULL', message, { limit: maxByteLength, cause });
  }
}

function assertMappingsLeft(): void {
  const { limit, used } = countMappings();
  // Each reservation takes two mappings, and other threads may be reserving too.
  untilNextCount = (limit - used - SPARE_MAPPINGS) / 4;
  if (untilNextCount >= 64) return;
  untilNextCount = 0;
  const message =
    `Sharing takes memory mappings, and the process has used ${used} of its ${limit}. ` +
    'Close the catchers that you no longer need, or raise vm.max_map_count.';
  throw new CatcherError('ERR_FULL', message, { limit });
}

function countMappings(): { limit: number; used: number } {
  try {
    const limit = Number(readFileSync('/proc/sys/vm/max_map_count', 'latin1'));
    return { limit, used: readFileSync('/proc/self/maps', 'latin1').split('\n').length };
  } catch {
    // Only Linux has this limit.
    return { limit: Infinity, used: 0 };
  }
}
