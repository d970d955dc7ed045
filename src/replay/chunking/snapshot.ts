// `isDeepStrictEqual` sees only an object's own properties, so it takes any two `Headers` for equal, and any two
// instances that have only private fields. A snapshot is a copy in which all of a result's state is such properties.

import { types } from 'node:util';
import { hasTag, isError } from '../../errors.js';
import { hasMethod, isThenable } from '../../sources/foreign.js';
import { isByteStream, isPipedStream, isStream, join, readableOf, readItems } from './items.js';

type SnapshotFields = Record<PropertyKey, unknown>;

/** Getters can make new objects for ever, as `get inverse()` would. */
const MAX_COMPUTED_DEPTH = 100;
const MAX_COMPUTED_OBJECTS = 1_000_000;

/** It rejects with a `TypeError` if part of `result` cannot be seen. */
export async function snapshot(result: unknown): Promise<unknown> {
  const copier = new ResultCopier();
  const copy = copier.copy(result);
  // One at a time, as each may add more.
  for (const finish of copier.unfinished) await finish();
  return copy;
}

class ResultCopier {
  /** Each fills in a part that has to be awaited. */
  readonly unfinished: Array<() => Promise<void>> = [];
  private readonly copies = new Map<object, unknown>();
  private computedDepth = 0;
  private computedObjects = 0;

  copy(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (this.copies.has(value)) return this.copies.get(value);
    if (types.isTypedArray(value)) return Object.getPrototypeOf(Uint8Array.prototype).slice.call(value);
    if (isComparedByValue(value)) return value;
    if (types.isMap(value)) {
      const map = this.remember(value, new Map());
      for (const [key, item] of value) map.set(this.copy(key), this.copy(item));
      return map;
    }
    if (types.isSet(value)) {
      const set = this.remember(value, new Set());
      for (const item of value) set.add(this.copy(item));
      return set;
    }
    const copy = this.remember(
      value,
      (Array.isArray(value) ? new Array(value.length) : {}) as SnapshotFields,
    );
    const className = Array.isArray(value) ? undefined : classNameOf(value);
    if (className) Object.defineProperty(copy, Symbol.toStringTag, { value: className });
    const readLater = laterReaderOf(value);
    if (readLater) this.finishLater(copy, readLater);
    // The properties of a stream, a promise or a `Response` are its workings, and not its content.
    if (readLater && (isPipedStream(readableOf(value)) || !isStream(value))) return copy;
    if (className && !readLater) this.copyInstance(value, className, copy);
    else
      this.copyFields(
        value,
        ownKeysOf(value).filter((key) => key !== Symbol.asyncIterator),
        copy,
      );
    return copy;
  }

  private remember<Copy>(value: object, copy: Copy): Copy {
    this.copies.set(value, copy);
    return copy;
  }

  private copyFields(value: object, keys: PropertyKey[], copy: SnapshotFields): void {
    for (const key of keys) {
      const field = this.copy((value as SnapshotFields)[key]);
      // An assignment to `__proto__` would make no property.
      if (key !== '__proto__') copy[key] = field;
      else Object.defineProperty(copy, key, { value: field, enumerable: true });
    }
  }

  private copyInstance(value: object, className: string, copy: SnapshotFields): void {
    const names = Object.getOwnPropertyNames(value).filter((name) => !(name === 'stack' && isError(value)));
    const privateFields = privateFieldsOf(value);
    const isIterable = hasMethod(value, Symbol.iterator);
    const looksWhole = Object.keys(value).length > 0 && privateFields.length === 0;
    this.copyFields(value, looksWhole ? [...new Set([...names, ...ownKeysOf(value)])] : names, copy);
    if (isIterable) this.compute(className, copy, '[items]', () => [...(value as Iterable<unknown>)]);
    if (looksWhole) return;

    const views = viewsOf(value);
    for (const [name, view] of views) {
      // The time at which an `Event` was made differs in every call.
      if (name === 'timeStamp' && hasMethod(value, 'preventDefault')) continue;
      this.compute(className, copy, name, () => view.call(value));
    }
    if (isIterable || hasMethod(value, 'toJSON')) return;
    const shown = views.flatMap(([, view]) => `${view}`.match(/#?[\w$]+/g) ?? []);
    const hidden = privateFields.find((field) => !shown.includes(field));
    if (hidden) throw cannotSee(className, `no getter shows its field ${hidden}`);
    this.copyFields(value, ownKeysOf(value), copy);
    if (Reflect.ownKeys(copy).length === 1 && hasMethods(value))
      throw cannotSee(className, 'it has no property or getter');
  }

  private compute(className: string, copy: SnapshotFields, name: string, read: () => unknown): void {
    if (this.computedDepth === MAX_COMPUTED_DEPTH || this.computedObjects++ === MAX_COMPUTED_OBJECTS) {
      throw cannotSee(className, 'its getters lead on without end');
    }
    let value: unknown;
    try {
      value = read();
    } catch (error) {
      value = error;
    }
    this.computedDepth++;
    copy[name] = this.copy(value);
    this.computedDepth--;
  }

  private finishLater(copy: SnapshotFields, read: (into: SnapshotFields) => Promise<unknown>): void {
    const fields: SnapshotFields = {};
    // Started now, so that a failure is handled and streams that wait for each other all flow.
    const done = read(fields).catch((error) => (fields['[error]'] = `${error}`));
    this.unfinished.push(async () => {
      await done;
      this.copyFields(fields, Object.keys(fields), copy);
    });
  }
}

/** For a value whose content has to be awaited, the function that puts that content into an object. */
function laterReaderOf(value: object): ((into: SnapshotFields) => Promise<unknown>) | undefined {
  const stream = readableOf(value);
  if (isStream(stream)) {
    return async (into) => {
      const items: unknown[] = [];
      into['[items]'] = items;
      await readItems(stream, (item) => void items.push(item)).finally(() => {
        if (isByteStream(stream)) into['[items]'] = join(items);
      });
    };
  }
  if (isThenable(value)) return async (into) => (into['[value]'] = await value);
  if (!hasMethod(value, 'arrayBuffer')) return undefined;
  // A `Blob`, `File`, `Response` or `Request`
  return async (into) => {
    for (const key of ['name', 'type', 'status', 'method', 'url', 'headers']) {
      if (key in value) into[key] = (value as SnapshotFields)[key];
    }
    into['[bytes]'] = Buffer.from(await (value as Blob).arrayBuffer());
  };
}

function isComparedByValue(value: object): boolean {
  return (
    types.isDate(value) ||
    types.isRegExp(value) ||
    types.isBoxedPrimitive(value) ||
    types.isAnyArrayBuffer(value) ||
    types.isDataView(value) ||
    hasTag(value, 'KeyObject')
  );
}

/** Its prototypes up to `Object.prototype`, of whichever realm, and without that. */
function prototypesOf(value: object): object[] {
  const chain = [];
  for (let next = Object.getPrototypeOf(value); next; next = Object.getPrototypeOf(next)) chain.push(next);
  return chain.slice(0, -1);
}

/** `undefined` for a plain object. */
function classNameOf(value: object): string | undefined {
  return prototypesOf(value).length > 0 ? value.constructor?.name || 'object' : undefined;
}

function ownKeysOf(value: object): PropertyKey[] {
  const isEnumerable = (key: symbol): boolean => Object.prototype.propertyIsEnumerable.call(value, key);
  return [...Object.keys(value), ...Object.getOwnPropertySymbols(value).filter(isEnumerable)];
}

const PRIVATE_FIELD = [
  /(?<=\bthis\.)#[\w$]+(?![\w$(])/g,
  // What compilers make of one for older engines: a `WeakMap`, used directly or through a helper.
  /[\w$]+(?=\.set\(this,)/g,
  /(?<=[pP]rivate(?:Field)?Set\w*\(this, ?)[\w$]+\b(?<!_instances)/g,
];

const privateFieldsByPrototype = new WeakMap<object, string[]>();

/** Only the source of a class tells of its private fields. */
function privateFieldsOf(value: object): string[] {
  return prototypesOf(value).flatMap((prototype) => {
    let fields = privateFieldsByPrototype.get(prototype);
    if (!fields) {
      const source =
        typeof prototype.constructor === 'function'
          ? Function.prototype.toString.call(prototype.constructor)
          : '';
      fields = PRIVATE_FIELD.flatMap((pattern) => source.match(pattern) ?? []);
      privateFieldsByPrototype.set(prototype, fields);
    }
    return fields;
  });
}

/** The getters and methods by which an instance shows what it holds. */
function viewsOf(value: object): [name: string, view: () => unknown][] {
  return prototypesOf(value)
    .flatMap((prototype) => Object.entries(Object.getOwnPropertyDescriptors(prototype)))
    .map(([name, { get, value }]) => [name, ['toJSON', 'toString', 'valueOf'].includes(name) ? value : get])
    .filter((entry): entry is [string, () => unknown] => typeof entry[1] === 'function');
}

/** A class with none can only be a marker, such as `class EndOfStream {}`. */
function hasMethods(value: object): boolean {
  return prototypesOf(value).some((prototype) => Reflect.ownKeys(prototype).length > 1);
}

function cannotSee(className: string, why: string): TypeError {
  return new TypeError(
    `checkChunking cannot see into the ${className} in the result: ${why}. Return its content as plain data.`,
  );
}
