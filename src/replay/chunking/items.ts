// Results that are streams. Any two streams look alike until they are read, so what counts is their items.

import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { asBytes, misuse } from '../../checks.js';
import { hasMethod, isWebReadable } from '../../sources/foreign.js';

/** Takes an item. If it gives a promise, the next is read only after that. */
type OnItem = (item: unknown) => Promise<void> | undefined;

/** Those of the `readable-stream` package have only the private state before its version 3. */
type NodeStream = Readable & { _readableState?: { objectMode: boolean }; _writableState?: unknown };

/** The readable side of a `TransformStream`, and any other value as it is. */
export function readableOf(value: unknown): unknown {
  const { readable } = Object(value);
  return isWebReadable(readable) && 'writable' in (value as object) ? readable : value;
}

export function isStream(value: unknown): boolean {
  return isPipedStream(value) || hasMethod(value, Symbol.asyncIterator) || types.isGeneratorObject(value);
}

/** A Node stream of any age, or a web stream. When one fails, it drops the items that were waiting in it. */
export function isPipedStream(value: unknown): boolean {
  return isWebReadable(value) || (hasMethod(value, 'pipe') && hasMethod(value, 'on') && !isWriteOnly(value));
}

export function isWriteOnly(value: unknown): boolean {
  const { _writableState, _readableState } = Object(value) as NodeStream;
  return _writableState !== undefined && _readableState === undefined;
}

/** Such a stream joins and splits its chunks as it likes. */
export function isByteStream(value: unknown): boolean {
  return (Object(value) as NodeStream)._readableState?.objectMode === false;
}

export async function readItems(stream: unknown, onItem: OnItem): Promise<void> {
  if (hasMethod(stream, Symbol.asyncIterator) || types.isGeneratorObject(stream)) {
    for await (const item of stream as AsyncIterable<unknown>) await onItem(item);
  } else if (isWebReadable(stream)) {
    const reader = stream.getReader();
    for (let step = await reader.read(); !step.done; step = await reader.read()) await onItem(step.value);
  } else {
    await new Promise((resolve, reject) => {
      (stream as Readable)
        .on('data', (item) => onItem(item)?.catch(reject))
        .on('end', resolve)
        .on('error', reject)
        .on('close', () => reject(new Error('The stream closed before its end.')))
        .resume?.();
    });
  }
}

/** One string, or else one `Buffer`. `undefined` if an item is neither text nor bytes. */
export function tryJoin(items: readonly unknown[]): string | Buffer | undefined {
  if (items.every((item) => typeof item === 'string')) return items.join('');
  const parts = items.map((item) =>
    typeof item === 'string' ? Buffer.from(item) : asBytes(item, 'An item'),
  );
  return parts.every((part) => part !== undefined) ? Buffer.concat(parts) : undefined;
}

export function join(items: readonly unknown[]): string | Buffer {
  const joined = tryJoin(items);
  // No items at all are the same as only empty ones, of either kind.
  if (joined !== undefined) return joined.length > 0 ? joined : '';
  const other = items.find((item) => tryJoin([item]) === undefined);
  throw new TypeError(misuse('With join, each item', 'a string or binary data', other));
}
