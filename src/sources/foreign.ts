// Objects that users pass in: telling their kinds apart, and calling them safely.

import type { Readable } from 'node:stream';

export type Binary = ArrayBufferLike | ArrayBufferView;

/** Strings become UTF-8. */
export type Chunk = Binary | string | readonly (Binary | string)[];

/** A web `ReadableStream`, by its shape, so that the DOM's type and Node's both fit. */
export interface WebReadable {
  readonly locked: boolean;
  getReader(): {
    read(): Promise<{ done: boolean; value?: Chunk | undefined }>;
    cancel(reason?: unknown): Promise<void>;
  };
}

/** A web `WritableStream`, by its shape. */
export interface WebWritable {
  readonly locked: boolean;
  getWriter(): {
    write(chunk: Uint8Array<ArrayBuffer>): Promise<void>;
    close(): Promise<void>;
    abort(reason?: unknown): Promise<void>;
  };
}

export function hasMethod(value: unknown, name: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown> | null | undefined)?.[name] === 'function';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Also true for the `readable-stream` package from version 3, whose classes do not extend Node's. */
export function isNodeReadable(value: unknown): value is Readable {
  const stream = value as Partial<Readable> | null | undefined;
  return typeof stream?.read === 'function' && typeof stream.on === 'function' && 'readableFlowing' in stream;
}

export function isWebReadable(value: unknown): value is WebReadable {
  return hasMethod(value, 'getReader');
}

export function ignore(): void {}

/** Runs a source's clean-up, and ignores its failure: readers already have the reason why the stream stopped. */
export function quietly(cleanUp: () => unknown): void {
  try {
    const result = cleanUp();
    if (isThenable(result)) result.then(undefined, ignore);
  } catch {}
}

// A source is marked with a symbol. As a `WeakSet` key it would survive the quick collections, which slows
// short streams, so the set is only for frozen objects.
const OWNED = Symbol.for('bytecatcher.owned');
type Marked = { [OWNED]?: true };
const ownedButFrozen = new WeakSet<object>();

/** Records that a catcher has taken over something that can be read only once. */
export function own(value: object): void {
  if (Object.isExtensible(value)) (value as Marked)[OWNED] = true;
  else ownedButFrozen.add(value);
}

export function checkUnowned(value: object, name: string): void {
  if (!(value as Marked)[OWNED] && !ownedButFrozen.has(value)) return;
  throw new TypeError(
    `${name} already belongs to another catcher, and can be read only once. ` +
      'Open another cursor on that catcher, or pass a new one.',
  );
}
