import { isDeepStrictEqual } from 'node:util';
import { isBytes } from '../../checks.js';
import { isError } from '../../errors.js';
import { hasMethod } from '../../sources/foreign.js';
import { clearTimeout, now, setImmediate, setTimeout } from '../../threads/clock.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import type { OutputName, RecordedContents } from '../contents.js';
import type { PlayOptions } from '../playback/options.js';
import { createPlayback, type Playback } from '../playback/playback.js';
import type { PlaybackObserver } from '../playback/player.js';
import { isByteStream, isPipedStream, isStream, isWriteOnly, join, readableOf, readItems } from './items.js';
import { snapshot } from './snapshot.js';

export type Consume = (playback: Playback) => unknown;

/** What came of one call of `consume`. */
export interface CallResult {
  readonly kind: 'result' | 'error' | 'hang';
  /** A snapshot of the result, or of the items that came before the error. */
  readonly value?: unknown;
  readonly error?: unknown;
  /** What `consume` itself gave. */
  readonly returned?: unknown;
  /** It gave one object as several items, so it may have changed that in between. */
  readonly reusesItems?: boolean;
  /** How many bytes of each output it had read. */
  readonly read: Readonly<Record<OutputName, number>>;
}

export interface AttemptSettings {
  readonly timeout: number;
  readonly joined: boolean;
  /** Takes a snapshot of each item as it comes. Otherwise an item may still be filled in after it was given. */
  readonly copiesItems: boolean;
}

/** A stream that gives items without waiting would keep the timeout from firing. */
const ITEMS_PER_TURN = 4096;

/** What each emitter that a consumer listens to does with an exception from a listener. */
const throwHandlers = new WeakMap<object, (error: unknown) => void>();

/**
 * Calls `consume` once. It hangs if `timeout` ms pass in which it neither finishes nor gets any further.
 * The promise rejects if the result cannot be compared.
 */
export function attempt(
  contents: RecordedContents,
  options: PlayOptions,
  consume: Consume,
  { timeout, joined, copiesItems }: AttemptSettings,
): Promise<CallResult> {
  return new Promise((resolve, reject) => {
    const read = { stdout: 0, stderr: 0 };
    let lastProgress = now();
    let timer: NodeJS.Timeout | undefined;
    let returned: unknown;
    let items: unknown[] | undefined;
    let ending: CallResult['kind'] | undefined;

    const watch = (): void => {
      const left = lastProgress + timeout - now();
      if (left > 0) timer = setTimeout(watch, Math.min(left, MAX_DELAY));
      else settle('hang', resolve, { kind: 'hang', read });
    };
    const settle = <T>(kind: CallResult['kind'], done: (value: T) => void, value: T): void => {
      ending = kind;
      clearTimeout(timer);
      done(value);
    };
    // A consumer that has forgotten an `await` is still filling its result.
    const untilReadingStops = async (): Promise<void> => {
      for (let before = -1; before < read.stdout + read.stderr; await nextTurn())
        before = read.stdout + read.stderr;
    };
    const finish = async (kind: 'result' | 'error', error?: unknown): Promise<void> => {
      const readInTime = { ...read };
      if (kind === 'result') await untilReadingStops();
      if (ending) return;
      ending = kind;
      try {
        const list = items ?? (joined && Array.isArray(returned) ? returned : undefined);
        const joins = list && (joined || isByteStream(readableOf(returned)));
        const value = await snapshot(joins ? join(list) : (items ?? returned));
        settle(kind, resolve, {
          kind,
          value,
          error,
          returned,
          reusesItems: hasRepeats(items),
          read: readInTime,
        });
      } catch (refusal) {
        settle(kind, reject, refusal);
      }
    };

    const observer: PlaybackObserver = {
      onRead(output, total) {
        // A consumer that starts over again and again is getting nowhere.
        if (total <= read[output]) return;
        read[output] = total;
        lastProgress = now();
      },
      onEmitter: (emitter) =>
        catchThrows(emitter, (error) => {
          // Too late to be this call's result, and nothing else would show it.
          if (ending === 'result') throw error;
          finish('error', error);
        }),
    };

    const call = async (): Promise<void> => {
      const promised = consume(createPlayback(contents, options, observer));
      // An async function that asserts may give nothing. One that is not async has not waited for any chunk.
      if (promised === undefined) throw new TypeError('consume must return its result, or a promise.');
      returned = await promised;
      if (isWriteOnly(returned)) {
        const message =
          'consume returned a stream that can only be written to. Return what it has been given.';
        return settle('error', reject, new TypeError(message));
      }
      const stream = readableOf(returned);
      if (!isStream(stream)) return;
      const list: unknown[] = [];
      items = list;
      await readItems(stream, async (item) => {
        // A decoder may reuse its buffer for the next item.
        const count = list.push(joined && isBytes(item) ? Buffer.from(item) : item);
        if (copiesItems) list[count - 1] = await snapshot(item);
        if (count % ITEMS_PER_TURN > 0) return;
        await nextTurn();
        if (ending) throw new Error('The call is over.');
      });
    };
    watch();
    call().then(
      () => finish('result'),
      (error) => finish('error', error),
    );
  });
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

function hasRepeats(items: unknown[] = []): boolean {
  const objects = items.filter((item) => typeof item === 'object' && item !== null);
  return new Set(objects).size < objects.length;
}

/**
 * What a listener throws would be an uncaught exception that names no cut. This catches it, on `emitter` and on
 * the streams that it is piped to.
 */
function catchThrows(emitter: object, onThrow: (error: unknown) => void): void {
  const isWrapped = throwHandlers.has(emitter);
  throwHandlers.set(emitter, onThrow);
  if (isWrapped) return;
  const handle = (error: unknown): void => throwHandlers.get(emitter)?.(error);
  const stream = emitter as NodeJS.ReadableStream;
  const { emit, pipe } = stream;
  stream.emit = (...args: Parameters<typeof emit>): boolean => {
    try {
      return emit.apply(stream, args);
    } catch (error) {
      handle(error);
      return true;
    }
  };
  if (!hasMethod(stream, 'pipe')) return;
  stream.pipe = (destination, options) => {
    // A stream that is only written to, such as `process.stdout`, may outlive the check.
    if (isPipedStream(destination) && Reflect.get(destination, 'readable') !== false)
      catchThrows(destination, handle);
    return Reflect.apply(pipe, stream, [destination, options]);
  };
}

/** @param streamFails The recording itself ends in a failure. */
export function isSame(a: CallResult, b: CallResult, streamFails: boolean): boolean {
  if (a.kind !== b.kind || !isDeepStrictEqual(comparable(a.error), comparable(b.error))) return false;
  // How many items a failing stream drops depends on timing, so only those that both have can be compared.
  const mayDrop = a.kind === 'error' && (streamFails || isPipedStream(readableOf(a.returned)));
  return mayDrop ? haveSameStart(a.value, b.value) : isDeepStrictEqual(a.value, b.value);
}

function haveSameStart(a: unknown, b: unknown): boolean {
  const [first, second] = [a ?? '', b ?? ''] as unknown[][];
  const length = Math.min(first.length, second.length);
  return length === 0 || isDeepStrictEqual(first.slice?.(0, length) ?? a, second.slice?.(0, length) ?? b);
}

/** An error's other fields often hold the chunk that it was found in, which may differ. */
export function comparable(error: unknown, causesLeft = 4): unknown {
  if (!isError(error)) return error;
  const { name, message, code, cause } = error as NodeJS.ErrnoException;
  return [name, message, code, isError(cause) && causesLeft > 0 && comparable(cause, causesLeft - 1)];
}
