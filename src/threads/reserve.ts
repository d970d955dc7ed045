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

/** Enough to start a collection. Windows counts ballast against its commit limit, in each thread. */
const MAX_BALLAST = 128 * 1024 * 1024;
/** For the mappings and tables of even the smallest buffer. */
const MIN_BALLAST = 32 * 1024;
/** Ballast is allocated in pieces of this, as each allocation may set off a collection. */
const BALLAST_STEP = 48 * 1024 * 1024;

/** Shared memory that this thread refers to, and has no ballast for yet. */
let unmatched = 0;

/**
 * V8 does not count shared memory, so a thread could refer to any amount of it and never collect. It does count
 * ordinary memory, which costs nothing while it is untouched. Keep one of these for as long as the shared memory.
 */
export class Ballast {
  private readonly pieces: Buffer[] = [];
  private matched = 0;

  /** @param sharedBytes The size of the shared memory by now. */
  match(sharedBytes: number): void {
    const wanted = MIN_BALLAST + Math.min(sharedBytes, MAX_BALLAST);
    unmatched += wanted - this.matched;
    this.matched = wanted;
    if (unmatched < BALLAST_STEP) return;
    try {
      this.pieces.push(Buffer.allocUnsafeSlow(unmatched));
    } catch {
      // V8 has collected all that it could before giving up, which is what the ballast was for.
    }
    unmatched = 0;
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
