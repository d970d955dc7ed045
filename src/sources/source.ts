import { types } from 'node:util';
import { asBytes, misuse } from '../checks.js';
import { prepareChild } from '../commands/adopt/prepare.js';
import type { ChildSource } from '../commands/child.js';
import type { ChildOptions } from '../commands/options.js';
import { toFailure } from '../errors.js';
import { type BlobLike, type Body, type FileHandleLike, isBody, prepareContainer } from './containers.js';
import { NO_BYTES, type OpenFeed, type PreparedSource } from './feed.js';
import { type FillFunction, fillSteps } from './fill-function.js';
import {
  type Binary,
  type Chunk,
  checkUnowned,
  hasMethod,
  ignore,
  isNodeReadable,
  isThenable,
  isWebReadable,
  own,
  quietly,
  type WebReadable,
} from './foreign.js';
import { IteratorFeed, iterableSteps } from './iterator.js';
import { PromiseFeed } from './promise-feed.js';
import { checkNodeStream, NodeStreamFeed } from './streams/node-stream.js';
import { isPipeable, PipedStreamFeed } from './streams/piped-stream.js';
import { checkWebStream, webStreamSteps } from './streams/web-stream.js';

/**
 * What a catcher can read. Strings become UTF-8. An iterable may reuse its buffer. A function writes into the
 * memory that it is given, and returns how many bytes it wrote, or 0 at the end.
 *
 * @example
 * Catcher.from(spawn('git', ['log']));
 * Catcher.from(fetch(url));
 * Catcher.from((into) => readSync(fd, into));
 */
export type Source = PresentSource | PromiseLike<PresentSource>;

type PresentSource =
  | ChildSource
  | { pipe(destination: never): unknown; on(event: never, listener: never): unknown }
  | WebReadable
  | Body
  | BlobLike
  | FileHandleLike
  | Binary
  | AsyncIterable<Chunk>
  // `object` rules out a bare string, which is iterable too.
  | (Iterable<Chunk> & object)
  | FillFunction;

const ALLOWED =
  'a stream, a child process, an iterable of chunks, binary data, a Response, a Blob, a FileHandle, a function ' +
  'or a promise of one of those';

/** Checks a source, without reading or locking it, so that a call that throws leaves it usable. */
export function prepareSource(source: unknown, options: ChildOptions = {}): PreparedSource {
  return prepareChild(source, options) ?? { open: prepareLazySource(source, options), eager: false };
}

/** The same for what a promise has brought. If an option is refused, it is cancelled, as nobody else may have it. */
export function preparePromisedSource(source: unknown, options: ChildOptions): PreparedSource {
  try {
    return prepareSource(source, options);
  } catch (error) {
    const host = { ready: ignore, space: () => NO_BYTES };
    quietly(() => prepareSource(source).open(host).cancel(toFailure(error)));
    throw error;
  }
}

function prepareLazySource(source: unknown, options: ChildOptions): OpenFeed {
  const open = prepareStream(source);
  if (open) return open;
  const bytes = asBytes(source, 'The source');
  if (bytes) return (host) => new IteratorFeed(iterableSteps([bytes]), host, true);
  const takeOut = prepareContainer(source);
  if (takeOut) {
    if (isBody(source)) prepareStream(source.body);
    return (host) => prepareLazySource(takeOut(), options)(host);
  }
  if (typeof source === 'function' && !types.isGeneratorFunction(source)) {
    return (host) => new IteratorFeed(fillSteps(source as FillFunction, host), host, false);
  }
  if (isIterable(source) && !isKeyed(source) && !isLineReader(source)) {
    checkUnowned(source, 'The source iterator');
    return (host) => {
      if (hasMethod(source, 'next')) own(source);
      return new IteratorFeed(iterableSteps(source), host, false);
    };
  }
  if (isThenable(source))
    return (host) => new PromiseFeed(source, (late) => preparePromisedSource(late, options), host);
  throw new TypeError(misuse('The source', ALLOWED, source) + remedyFor(source));
}

function prepareStream(source: unknown): OpenFeed | undefined {
  if (isNodeReadable(source)) {
    checkNodeStream(source, 'The source stream');
    return (host) => new NodeStreamFeed(source, () => host.ready(), undefined, host.spaceAhead?.bind(host));
  }
  if (isPipeable(source)) {
    checkNodeStream(source, 'The source stream');
    return (host) => new PipedStreamFeed(source, () => host.ready());
  }
  if (!isWebReadable(source)) return undefined;
  checkWebStream(source, 'The source stream');
  return (host) => new IteratorFeed(webStreamSteps(source), host, true);
}

function isIterable(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  return (
    typeof value === 'object' && (hasMethod(value, Symbol.asyncIterator) || hasMethod(value, Symbol.iterator))
  );
}

/** A `Map`, `Headers`, `URLSearchParams` or `FormData`, whose `[key, value]` pairs would pass for batches. */
function isKeyed(value: unknown): boolean {
  return hasMethod(value, 'get') && hasMethod(value, 'has') && hasMethod(value, 'entries');
}

/** An interface of `node:readline`, which yields lines without their ends. */
function isLineReader(value: unknown): boolean {
  return hasMethod(value, 'setPrompt') && hasMethod(value, 'question');
}

function remedyFor(source: unknown): string {
  if (typeof source === 'string')
    return ' For text pass Buffer.from(text); for a file use Catcher.open(path).';
  if (typeof source === 'function') return ' Call the generator function, and pass its result.';
  if (isKeyed(source)) return ' To encode a form, pass new Response(form).';
  if (isLineReader(source)) return ' It drops the ends of lines. Pass its input.';
  if (hasMethod(source, 'write') && hasMethod(source, 'pipe')) return ' It can only be written to.';
  for (const part of ['body', 'readable', 'stdout', 'output']) {
    if (typeof Object(source)[part] === 'object') return ` Pass its ${part}.`;
  }
  return '';
}
