import { nodeThreads } from '../builtins.js';
import { isShared } from '../checks.js';
import { CatcherError } from '../errors.js';

// Memory that views are lent from belongs to every reader, so no transfer list may take it away. A web byte
// stream on Node 20 and WebAssembly's `memory.grow()` detach it all the same, and whoever reads it has to look.

const WASM_PAGE = 64 * 1024;

interface TransferMarks {
  markAsUntransferable(value: object): void;
  isMarkedAsUntransferable?(value: unknown): boolean;
}

export function allocateLendable(size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  nodeThreads().markAsUntransferable(bytes.buffer);
  return bytes;
}

/** Makes a source's memory fit to lend from, if it can be. */
export function makeLendable(buffer: ArrayBufferLike): boolean {
  if (isShared(buffer) || buffer.resizable) return false;
  const { markAsUntransferable, isMarkedAsUntransferable }: TransferMarks = nodeThreads();
  // Node 21 added this function, and with it a mark that makes `grow()` abort the process.
  if (isMarkedAsUntransferable) {
    if (isMarkedAsUntransferable(buffer)) return true;
    if (buffer.byteLength % WASM_PAGE === 0 && mayBeWasm(buffer)) return false;
  }
  markAsUntransferable(buffer);
  return true;
}

export function detachedError(): Error {
  return new CatcherError(
    'ERR_STORAGE',
    "The memory of some of the stream's bytes was detached, so they are lost. Copy a chunk before giving it " +
      'to a web byte stream, and do not transfer or resize a buffer that a catcher was given.',
  );
}

let probeIsHarmless: boolean | undefined;

/** Nothing tells WebAssembly's memory from any other, except that a transfer list refuses it. */
function mayBeWasm(buffer: ArrayBuffer): boolean {
  if (probeIsHarmless === undefined) {
    // Deno detaches the list first.
    const sample = new ArrayBuffer(1);
    probeIsHarmless = isTransferable(sample) && sample.byteLength === 1;
  }
  return probeIsHarmless && !isTransferable(buffer);
}

const UNCLONABLE = {
  get value(): never {
    throw UNCLONABLE;
  },
};

/** A transfer list is checked before the value is cloned, and detached only after. */
function isTransferable(buffer: ArrayBuffer): boolean {
  try {
    structuredClone(UNCLONABLE, { transfer: [buffer] });
  } catch (error) {
    return error === UNCLONABLE;
  }
  return false;
}
