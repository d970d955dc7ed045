import { CatcherError } from '../errors.js';

/** Shared memory that can grow. It takes address space for all of `maxByteLength` at once, but no memory. */
export function reserveShared(byteLength: number, maxByteLength: number): SharedArrayBuffer {
  try {
    return new SharedArrayBuffer(byteLength, { maxByteLength });
  } catch (cause) {
    const message =
      `Sharing reserves address space, and the system refused ${maxByteLength} bytes of it. ` +
      'Lower maxBytes, or raise the limit of the process (ulimit -v).';
    throw new CatcherError('ERR_FULL', message, { limit: maxByteLength, cause });
  }
}
