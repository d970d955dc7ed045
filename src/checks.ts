import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { describe, hasTag } from './errors.js';

/** Returns `value` if it is allowed, and otherwise throws a `TypeError` or `RangeError` that uses `name`. */
export type Check<T> = (value: unknown, name: string) => T;

type Checked<Checks> = { [Key in keyof Checks]?: Checks[Key] extends Check<infer T> ? T : never };

const NONE = Object.freeze({});

/** Checks an options object, which may be left out. An option set to `undefined` counts as left out. */
export function checkOptions<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
  name = 'options',
): Checked<Checks> {
  if (options === undefined) return NONE;
  checkOptionNames(options, checks, name);
  const checked: Record<string, unknown> = {};
  for (const key in checks) {
    const value = (options as Record<string, unknown>)[key];
    if (value !== undefined) checked[key] = checks[key](value, name === 'options' ? key : `${name}.${key}`);
  }
  return checked as Checked<Checks>;
}

/** The part of `checkOptions` that allocates nothing: `options` is an object, with no unknown option. */
export function checkOptionNames(options: unknown, checks: object, name = 'options'): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(misuse(name, 'an object', options));
  }
  if (isAbortSignal(options)) throw new TypeError(misuse(name, 'an object like { signal }', options));
  for (const key in options) {
    if (Object.hasOwn(checks, key)) continue;
    throw new TypeError(`Unknown option '${key}' in ${name}. Allowed: ${Object.keys(checks).join(', ')}.`);
  }
}

/** The one wording for a bad argument or option. */
export function misuse(name: string, allowed: string, value: unknown): string {
  return `${name} must be ${allowed}, but is ${describe(value)}.`;
}

function numeric(allowed: string, isAllowed: (value: number) => boolean): Check<number> {
  return (value, name) => {
    if (typeof value !== 'number') throw new TypeError(misuse(name, allowed, value));
    if (!isAllowed(value)) throw new RangeError(misuse(name, allowed, value));
    return value + 0; // -0 becomes 0
  };
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Check<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return numeric(
    `a safe integer ${range}`,
    (value) => Number.isInteger(value) && value >= min && value <= max,
  );
}

export function integerOrInfinity(min: number): Check<number> {
  return numeric(
    `a safe integer of at least ${min}, or Infinity`,
    (value) => value === Infinity || (Number.isSafeInteger(value) && value >= min),
  );
}

export const count: Check<number> = integer(0);
export const signedInteger: Check<number> = numeric('a safe integer', Number.isSafeInteger);
export const milliseconds: Check<number> = numeric('a number of milliseconds, 0 or more', (ms) => ms >= 0);

/** A check that a value is of one kind, described by `allowed`. */
export function kind<T>(allowed: string, isAllowed: (value: unknown) => boolean): Check<T> {
  return (value, name) => {
    if (!isAllowed(value)) throw new TypeError(misuse(name, allowed, value));
    return value as T;
  };
}

export function oneOf<const T extends string>(...choices: T[]): Check<T> {
  const allowed = `one of ${choices.map((choice) => `'${choice}'`).join(', ')}`;
  return kind(allowed, (value) => choices.includes(value as T));
}

export function callback<T>(): Check<T> {
  return kind('a function', (value) => typeof value === 'function');
}

export const boolean: Check<boolean> = kind('true or false', (value) => typeof value === 'boolean');
export const string: Check<string> = kind('a string', (value) => typeof value === 'string');
export const abortSignal: Check<AbortSignal> = kind('an AbortSignal', isAbortSignal);

/** Gives the absolute path. */
export const filePath: Check<string> = (value, name) => {
  if (hasTag(value, 'URL')) return fileURLToPath((value as URL).href);
  if (typeof value === 'string' && value !== '') return resolve(value);
  throw new TypeError(misuse(name, 'a path or a file URL', value));
};

// Test runners load the library in a realm with classes of its own, so `instanceof` alone is not enough below.

export function isAbortSignal(value: unknown): value is AbortSignal {
  // Old polyfills have the tag, but not the rest.
  return (
    value instanceof AbortSignal || (hasTag(value, 'AbortSignal') && 'throwIfAborted' in (value as object))
  );
}

export function isShared(buffer: ArrayBufferLike): buffer is SharedArrayBuffer {
  return !(buffer instanceof ArrayBuffer) && types.isSharedArrayBuffer(buffer);
}

export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || types.isUint8Array(value);
}

/** The bytes of an `ArrayBuffer`, any typed array or a `DataView`, without a copy. Throws if they are gone. */
export function asBytes(value: unknown, name: string): Uint8Array | undefined {
  if (isBytes(value)) return attached(value, name);
  const isView = ArrayBuffer.isView(value);
  if (!isView && !types.isAnyArrayBuffer(value)) return undefined;
  if (types.isTypedArray(value)) attached(value as Uint8Array, name);
  try {
    return new Uint8Array(isView ? value.buffer : value, isView ? value.byteOffset : 0, value.byteLength);
  } catch {
    throw detachedError(name);
  }
}

/** A view whose memory was transferred, or has shrunk from under it, looks empty. */
export function isDetached(view: Uint8Array): boolean {
  if (view.length > 0) return false;
  try {
    Uint8Array.prototype.at.call(view, 0);
    return false;
  } catch {
    return true;
  }
}

export function detachedError(name: string): TypeError {
  return new TypeError(
    `${name} is detached: its memory was transferred or resized, so its bytes are gone. Pass a copy.`,
  );
}

function attached(view: Uint8Array, name: string): Uint8Array {
  if (isDetached(view)) throw detachedError(name);
  return view;
}

export function bytes(value: unknown, name: string): Uint8Array {
  if (!isBytes(value)) throw new TypeError(misuse(name, 'a Uint8Array or Buffer', value));
  return attached(value, name);
}

/** Strings become UTF-8. */
export function bytesOrString(value: unknown, name: string): Uint8Array {
  if (isBytes(value)) return attached(value, name);
  if (typeof value !== 'string') throw new TypeError(misuse(name, 'a Uint8Array or a string', value));
  return Buffer.from(value);
}
