import { nodeV8 } from '../builtins.js';
import { bytes, type Check, checkOptions, integer, misuse, oneOf } from '../checks.js';
import { CatcherError, describe, isError } from '../errors.js';

/** How items are stored: as the bytes that they are, or through `v8.serialize`. */
export type CodecName = 'bytes' | 'structured';

/** The options that describe the items of a `Latest`, `WorkQueue` or `Handoff`. */
export interface ItemOptions {
  /** The size of the largest item: of its bytes, or of what `v8.serialize` makes of it. */
  maxItemBytes: number;
  /**
   * `'bytes'`, the default, takes any `Uint8Array` and gives a `Buffer`. `'structured'` carries anything that
   * `v8.serialize` takes, but not `null` or `undefined`.
   */
  codec?: CodecName | undefined;
}

/** What a writer takes where readers get a `T`: any `Uint8Array` for a `Buffer`, and otherwise `T`. */
export type ItemInput<T> = [T] extends [Buffer] ? Uint8Array : T;

export interface ItemSettings {
  readonly maxItemBytes: number;
  readonly codec: CodecName;
}

const ITEM_CHECKS = { maxItemBytes: integer(1, 2 ** 30), codec: oneOf('bytes', 'structured') };

/** Checks the options of `create`: those that describe items, and the buffer's own. */
export function checkItemOptions<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
): ItemSettings & ReturnType<typeof checkOptions<Checks>> {
  const checked = checkOptions(options, { ...checks, ...ITEM_CHECKS });
  const { maxItemBytes, codec = 'bytes' } = checked as Partial<ItemSettings>;
  const own = checked as ReturnType<typeof checkOptions<Checks>>;
  return { ...own, maxItemBytes: ITEM_CHECKS.maxItemBytes(maxItemBytes, 'maxItemBytes'), codec };
}

/** Turns items into bytes and back. */
export class Codec<T> {
  readonly structured: boolean;
  readonly maxItemBytes: number;

  constructor(settings: ItemSettings) {
    this.structured = settings.codec === 'structured';
    this.maxItemBytes = settings.maxItemBytes;
  }

  /** Call it before looking at the buffer's state. It may run the item's getters, which could change that. */
  encode(item: unknown): Uint8Array {
    const encoded = this.structured
      ? serializeItem(item)
      : bytes(item, "Without codec: 'structured', an item");
    this.assertFits(encoded.length);
    return encoded;
  }

  /** Do not reuse `copy` afterwards: typed arrays inside a structured item become views of it. */
  decode(copy: Buffer): T {
    return this.structured ? nodeV8().deserialize(copy) : (copy as T);
  }

  assertFits(length: number): void {
    const limit = this.maxItemBytes;
    if (length <= limit) return;
    const message = `The item takes ${length} bytes, but maxItemBytes is ${limit}. Send less, or raise maxItemBytes.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  /** @param instead The method that also works with structured items. */
  assertBytes(method: string, instead: string): void {
    if (!this.structured) return;
    throw new TypeError(`${method}() works on bytes, but codec is 'structured'. Use ${instead}().`);
  }
}

function serializeItem(item: unknown): Buffer {
  if (item === null || item === undefined) {
    throw new TypeError(misuse('An item', 'neither null (the end) nor undefined (nothing yet)', item));
  }
  try {
    return nodeV8().serialize(item);
  } catch (cause) {
    const why = isError(cause) ? cause.message : describe(cause);
    throw new TypeError(`${misuse('An item', 'something that v8.serialize takes', item)} ${why}`, { cause });
  }
}
