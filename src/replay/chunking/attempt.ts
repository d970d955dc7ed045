import { isDeepStrictEqual, types } from 'node:util';
import { isError } from '../../errors.js';
import { hasMethod } from '../../sources/foreign.js';
import { clearTimeout, now, setTimeout } from '../../threads/clock.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import type { RecordedContents } from '../contents.js';
import type { Chunking } from '../playback/cuts.js';
import { createPlayback, type Playback } from '../playback/playback.js';

export type Consume = (playback: Playback) => unknown;

/** What came of one call of `consume`. */
export interface CallResult {
  readonly kind: 'result' | 'error' | 'hang';
  /** The result, or what was thrown. */
  readonly value: unknown;
  /** How many bytes it had taken. */
  readonly given: number;
}

/** Calls `consume` once. It hangs if `timeout` ms pass in which it neither finishes nor gets any further. */
export function attempt(
  contents: RecordedContents,
  chunks: Chunking,
  consume: Consume,
  timeout: number,
): Promise<CallResult> {
  let given = 0;
  let lastProgress = now();
  const playback = createPlayback(contents, { chunks }, (offset) => {
    // A consumer that starts over again and again is getting nowhere.
    if (offset <= given) return;
    given = offset;
    lastProgress = now();
  });

  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    const finish = (kind: CallResult['kind'], value?: unknown): void => {
      clearTimeout(timer);
      resolve({ kind, value, given });
    };
    const watch = (): void => {
      const left = lastProgress + timeout - now();
      if (left > 0) timer = setTimeout(watch, Math.min(left, MAX_DELAY));
      else finish('hang');
    };
    watch();
    resultOf(consume, playback).then(
      (result) => finish('result', result),
      (error) => finish('error', error),
    );
  });
}

/** Any two generators or streams look alike until they are run, so the result is what they yield. */
async function resultOf(consume: Consume, playback: Playback): Promise<unknown> {
  const returned = consume(playback);
  // An async function that asserts may give nothing. One that is not async has not waited for any chunk.
  if (returned === undefined) throw new TypeError('consume must return its result, or a promise.');
  const result = await returned;
  if (!hasMethod(result, Symbol.asyncIterator) && !types.isGeneratorObject(result)) return result;
  const items = [];
  for await (const item of result as AsyncIterable<unknown>) items.push(item);
  return items;
}

export function isSame(a: CallResult, b: CallResult): boolean {
  return a.kind === b.kind && isDeepStrictEqual(comparable(a), comparable(b));
}

/** An error's other fields often hold the chunk that it was found in, which may differ. */
function comparable({ kind, value }: CallResult): unknown {
  if (kind !== 'error' || !isError(value)) return value;
  return [value.name, value.message, (value as NodeJS.ErrnoException).code];
}
