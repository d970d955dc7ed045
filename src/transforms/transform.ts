import type { Duplex } from 'node:stream';
import { types } from 'node:util';
import { type Check, callback, misuse } from '../checks.js';
import type { OpenFeed } from '../sources/feed.js';
import { hasMethod, isNodeReadable, isWebReadable } from '../sources/foreign.js';
import { checkNodeStream } from '../sources/streams/node-stream.js';
import { isPipeable } from '../sources/streams/piped-stream.js';
import { checkWebStream } from '../sources/streams/web-stream.js';
import { DuplexStage } from './duplex-stage.js';
import { ObjectStage, type TransformObject } from './object-stage.js';
import type { Stage } from './stage.js';
import { TransformFeed } from './transform-feed.js';
import { type WebPair, WebStage } from './web-stage.js';

/**
 * Changes the bytes once, before they are stored: a Node `Duplex`, a web `{ readable, writable }` pair, or an
 * object with `transform` and perhaps `flush` and `state`.
 *
 * @example
 * Catcher.from(child, { transform: createGunzip() });
 * Catcher.from(child, { transform: { transform: (chunk, emit) => emit(chunk.toString('hex')) } });
 */
export type Transform<State = undefined> = Duplex | WebPair | TransformObject<State>;

const DEFAULT_MAX_BACKLOG = 2 ** 31;

export const transformOption: Check<Transform<unknown>> = (value, name) => {
  if (isDuplex(value)) {
    checkNodeStream(value, `The ${name} stream`);
    if (value.writableEnded) throw new TypeError(`The ${name} stream was already ended. Pass a new one.`);
  } else if (isWebPair(value)) {
    checkWebStream(value.readable, `${name}.readable`);
    if (value.writable.locked) throw new TypeError(`${name}.writable is locked. Pass a new pair.`);
  } else if (isTransformObject(value)) {
    for (const method of ['transform', 'flush', 'state'] as const) {
      if (value[method] !== undefined) callback()(value[method], `${name}.${method}`);
      if (!types.isGeneratorFunction(value[method])) continue;
      throw new TypeError(`${name}.${method} is a generator function. Call emit(output) in place of yield.`);
    }
  } else {
    const allowed = 'a Duplex, a { readable, writable } pair or an object with transform(chunk, emit)';
    throw new TypeError(misuse(name, allowed, value));
  }
  return value;
};

/** @param maxBacklog How much output one call of the object form may pile up before `ERR_FULL`. */
export function transformed(
  openInput: OpenFeed,
  transform: Transform<unknown>,
  maxBacklog: number = DEFAULT_MAX_BACKLOG,
): OpenFeed {
  const openStage = (ready: () => void): Stage => {
    // Something may have taken it since the options were checked: the source, or another `Catcher.spawn`.
    transformOption(transform, 'transform');
    if (isDuplex(transform)) return new DuplexStage(transform, ready);
    if (isWebPair(transform)) return new WebStage(transform, ready);
    return new ObjectStage(transform, ready, maxBacklog);
  };
  return (host) => new TransformFeed(openInput, openStage, host);
}

export function stateOf(transform: Transform<unknown>): unknown {
  return isDuplex(transform) || isWebPair(transform) ? undefined : transform.state?.();
}

function isDuplex(value: unknown): value is Duplex {
  return (isNodeReadable(value) || isPipeable(value)) && hasMethod(value, 'write');
}

function isWebPair(value: unknown): value is WebPair {
  const pair = value as Partial<WebPair> | null | undefined;
  return isWebReadable(pair?.readable) && hasMethod(pair.writable, 'getWriter');
}

function isTransformObject(value: unknown): value is TransformObject<unknown> {
  return hasMethod(value, 'transform');
}
