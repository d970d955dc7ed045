// Objects that are no streams, but hold one: a response or request, a blob and a file handle.

import { hasTag } from '../errors.js';
import { checkUnowned, hasMethod, own } from './foreign.js';

/** A `Response` or `Request`, of any implementation of `fetch`. */
export interface Body {
  readonly bodyUsed: boolean;
  readonly body?: unknown;
  arrayBuffer(): Promise<ArrayBuffer>;
}

/** A `Blob` or `File`. */
export interface BlobLike {
  readonly size: number;
  stream(): unknown;
  arrayBuffer(): Promise<ArrayBuffer>;
}

/** A `FileHandle` of `node:fs/promises`. */
export interface FileHandleLike {
  readonly fd: number;
  createReadStream(): unknown;
}

export function isBody(value: unknown): value is Body {
  return hasMethod(value, 'arrayBuffer') && typeof (value as Body).bodyUsed === 'boolean';
}

/** Checks `value` without touching it, and gives the function that takes its source out. */
export function prepareContainer(value: unknown): (() => unknown) | undefined {
  if (isBody(value)) {
    if (value.bodyUsed) {
      throw new TypeError(
        'The body was already read. Pass the response or request before anything reads it.',
      );
    }
    // Polyfills built on XMLHttpRequest have no `body`.
    return () => (value.body === undefined ? value.arrayBuffer() : (value.body ?? []));
  }
  if (isBlob(value)) return () => (hasMethod(value, 'stream') ? value.stream() : readWhole(value));
  if (!isFileHandle(value)) return undefined;
  checkUnowned(value, 'The file handle');
  if (value.fd < 0)
    throw new TypeError('The file handle is closed. Pass an open one, and let the catcher close it.');
  return () => {
    own(value);
    return value.createReadStream();
  };
}

function isBlob(value: unknown): value is BlobLike {
  const shaped = hasMethod(value, 'stream') && hasMethod(value, 'arrayBuffer');
  return (
    (shaped || hasTag(value, 'Blob') || hasTag(value, 'File')) && typeof (value as BlobLike).size === 'number'
  );
}

function isFileHandle(value: unknown): value is FileHandleLike {
  return hasMethod(value, 'createReadStream') && typeof (value as FileHandleLike).fd === 'number';
}

declare const FileReader: new () => {
  result: ArrayBuffer;
  error: unknown;
  onloadend: () => void;
  readAsArrayBuffer(blob: unknown): void;
};

/** The blobs of jsdom have no stream. */
function readWhole(blob: BlobLike): Promise<ArrayBuffer> {
  if (hasMethod(blob, 'arrayBuffer')) return blob.arrayBuffer();
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onloadend = () => (reader.error ? reject(reader.error) : resolve(reader.result));
    reader.readAsArrayBuffer(blob);
  });
}
