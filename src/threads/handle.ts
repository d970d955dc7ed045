import { types } from 'node:util';
import { nodeCrypto } from '../builtins.js';
import { misuse } from '../checks.js';

/**
 * Opens a buffer in another thread. It is plain data: pass it through `workerData` or `postMessage`, with no
 * transfer list. What else it holds is private.
 */
export interface Handle<Kind extends string> {
  /** The kind of buffer that it opens. */
  readonly bytecatcher: Kind;
}

export interface HandleContents<HandleBody> {
  /** The same for every handle of one buffer. */
  readonly buffer: string;
  /** Marks the reader-table slots that are claimed through this handle. */
  readonly holder: number;
  readonly body: HandleBody;
}

/** Rises whenever a shared-memory layout changes, as threads may load different copies of the package. */
const LAYOUT = 5;

export function newBufferId(): string {
  return nodeCrypto().randomUUID();
}

export function makeHandle<Kind extends string, HandleBody>(
  kind: Kind,
  contents: HandleContents<HandleBody>,
): Handle<Kind> {
  const handle = { bytecatcher: kind, layout: LAYOUT, proof: new SharedArrayBuffer(0), ...contents };
  return handle;
}

/** Checks that `handle` is a handle of this `kind`, and of this `buffer` if one is given. */
export function openHandle<HandleBody>(
  kind: string,
  handle: unknown,
  buffer?: string,
): HandleContents<HandleBody> {
  const found = Object(handle) as Record<string, unknown>;
  if (typeof found.bytecatcher !== 'string' || typeof found.layout !== 'number') {
    throw new TypeError(misuse('handle', `what share() returns on a ${kind}`, handle));
  }
  if (found.bytecatcher !== kind) {
    throw new TypeError(`handle must come from a ${kind}, but comes from a ${found.bytecatcher}.`);
  }
  if (found.layout !== LAYOUT) {
    throw new TypeError('handle comes from another version of bytecatcher. Use one version in all threads.');
  }
  if (!types.isSharedArrayBuffer(found.proof)) {
    throw new TypeError(
      'handle has lost its shared memory, as happens in JSON or between processes. ' +
        'Pass it to a worker thread through workerData or postMessage.',
    );
  }
  if (buffer !== undefined && found.buffer !== buffer) {
    throw new TypeError(`handle must come from this ${kind}, but comes from another one.`);
  }
  return handle as HandleContents<HandleBody>;
}
