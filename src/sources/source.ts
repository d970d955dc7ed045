import { types } from 'node:util';
import { isBytes, misuse } from '../checks.js';
import { type ChildOptions, prepareChild } from './child/prepare.js';
import type { ChildSource } from './child/shapes.js';
import type { OpenFeed, PreparedSource } from './feed.js';
import { type FillFunction, fillSteps } from './fill-function.js';
import {
  checkUnowned,
  hasMethod,
  isNodeReadable,
  isThenable,
  isWebReadable,
  own,
  type WebReadable,
} from './foreign.js';
import { IteratorFeed, iterableSteps } from './iterator.js';
import { checkNodeStream, NodeStreamFeed } from './node-stream.js';
import { checkWebStream, webStreamSteps } from './web-stream.js';

/**
 * What a catcher can read. Strings become UTF-8. An iterable may reuse its buffer. A function writes into the
 * memory that it is given, and returns how many bytes it wrote, or 0 at the end.
 *
 * @example
 * Catcher.from(spawn('git', ['log']));
 * Catcher.from((into) => readSync(fd, into));
 */
export type Source =
  | ChildSource
  | NodeJS.ReadableStream
  | WebReadable
  | Uint8Array
  | AsyncIterable<Uint8Array | string>
  // `object` rules out a bare string, which is iterable too.
  | (Iterable<Uint8Array | string> & object)
  | FillFunction;

/** Checks a source without touching it. */
export function prepareSource(source: unknown, options: ChildOptions = {}): PreparedSource {
  return prepareChild(source, options) ?? { open: prepareLazySource(source), eager: false };
}

function prepareLazySource(source: unknown): OpenFeed {
  if (isBytes(source)) return (host) => new IteratorFeed(iterableSteps([source]), host, true);
  if (isNodeReadable(source)) {
    checkNodeStream(source, 'The source stream');
    return (host) =>
      new NodeStreamFeed(source, () => host.ready(), 'the source', host.spaceAhead?.bind(host));
  }
  if (isWebReadable(source)) {
    checkWebStream(source, 'The source stream');
    return (host) => new IteratorFeed(webStreamSteps(source), host, true);
  }
  if (typeof source === 'function' && !types.isGeneratorFunction(source)) {
    return (host) => new IteratorFeed(fillSteps(source as FillFunction, host), host, false);
  }
  if (isIterable(source)) {
    checkUnowned(source, 'The source iterator');
    return (host) => {
      if (hasMethod(source, 'next')) own(source);
      return new IteratorFeed(iterableSteps(source), host, false);
    };
  }
  const allowed = 'a stream, a child process, an iterable of chunks, a Uint8Array or a function';
  throw new TypeError(misuse('The source', allowed, source) + remedyFor(source));
}

function isIterable(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof value !== 'object' || ArrayBuffer.isView(value)) return false;
  return hasMethod(value, Symbol.asyncIterator) || hasMethod(value, Symbol.iterator);
}

function remedyFor(source: unknown): string {
  if (typeof source === 'string')
    return ' For text pass Buffer.from(text); for a file use Catcher.open(path).';
  if (typeof source === 'function') return ' Call the generator function, and pass its result.';
  if (isThenable(source)) return ' Await the promise first.';
  if (types.isAnyArrayBuffer(source) || ArrayBuffer.isView(source))
    return ' Wrap its memory in a Uint8Array.';
  if (hasMethod(source, 'stream')) return ' Pass its stream().';
  if (hasMethod(source, 'arrayBuffer')) return ' Pass its body.';
  return '';
}
