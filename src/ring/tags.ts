import { nodeV8 } from '../builtins.js';
import { misuse } from '../checks.js';
import { copyBytes } from '../copy.js';
import { CatcherError } from '../errors.js';
import { fence, LINE, Words } from '../threads/words.js';
import type { RingShape } from './options.js';

/** A value that the writer tied to a position in the stream. */
export interface RingTag {
  /** Where the writer set it, plus the reader's `tagDelay`. */
  position: number;
  /** The key that the writer gave it. */
  key: string;
  /** A copy of the writer's value. */
  value: unknown;
}

// In the first cache line: how many entries have ever been used.
const USED = 0;

// The words of each entry. The first two are 64 bits wide.
const SERIAL = 0;
const POSITION = 2;
const KEY_BYTES = 4;
const TOTAL_BYTES = 5;
const ENTRY_WORDS = 8;

const FREE = 0;

interface HeldTag {
  readonly index: number;
  readonly position: number;
  readonly key: string;
}

/**
 * The tags of a ring. Only the writer changes them. It fills a free entry and then gives it a serial number
 * that is never used again, so a reader that finds the same number before and after its copy knows that the
 * tag was not replaced meanwhile.
 *
 * @internal
 */
export class Tags {
  private readonly words: Words;
  private readonly bytes: Buffer;

  // The writer's own index. `held` is in order of position, and then of arrival.
  private readonly held: HeldTag[] = [];
  private readonly freed: number[] = [];
  private lastSerial = FREE;

  constructor(
    private readonly shape: RingShape,
    memory: SharedArrayBuffer,
    byteOffset: number,
  ) {
    const length = baseOf(shape.maxTags);
    this.words = new Words(memory, byteOffset, length);
    this.bytes = Buffer.from(memory, byteOffset + length * 4, shape.maxTags * shape.maxTagBytes);
  }

  static bytesNeeded({ maxTags, maxTagBytes }: RingShape): number {
    return baseOf(maxTags) * 4 + maxTags * maxTagBytes;
  }

  /** @param oldestNeeded Gives the position before which a tag may be pruned to make room. */
  add(position: number, key: string, value: unknown, oldestNeeded: () => number): void {
    const content = this.encode(key, value);
    const index = this.takeEntry(oldestNeeded);
    const base = baseOf(index);
    fence();
    copyBytes(this.bytes, index * this.shape.maxTagBytes, content, 0, content.length, true);
    this.words.storeWide(base + POSITION, position);
    this.words.store(base + KEY_BYTES, Buffer.byteLength(key));
    this.words.store(base + TOTAL_BYTES, content.length);
    this.words.storeWide(base + SERIAL, ++this.lastSerial);
    const after = this.held.findLastIndex((tag) => tag.position <= position);
    this.held.splice(after + 1, 0, { index, position, key });
  }

  /** Removes the tags that `matches` picks, and returns how many. */
  remove(matches: (tag: HeldTag) => boolean): number {
    const before = this.held.length;
    let kept = 0;
    for (const tag of this.held) {
      if (matches(tag)) this.free(tag);
      else this.held[kept++] = tag;
    }
    this.held.length = kept;
    return before - kept;
  }

  /** The tags that lie in `[from, to)` once moved by `delay`, in order of position and then of arrival. */
  find(from: number, to: number, delay: number): RingTag[] {
    const found: Array<{ serial: number; tag: RingTag }> = [];
    for (let index = 0, used = this.words.load(USED); index < used; index++) {
      const base = baseOf(index);
      const serial = this.words.loadWide(base + SERIAL);
      if (serial === FREE) continue;
      const position = this.words.loadWide(base + POSITION) + delay;
      if (position < from || position >= to) continue;
      const keyBytes = this.words.load(base + KEY_BYTES);
      const content = Buffer.allocUnsafeSlow(this.words.load(base + TOTAL_BYTES));
      copyBytes(content, 0, this.bytes, index * this.shape.maxTagBytes, content.length, true);
      fence();
      if (this.words.loadWide(base + SERIAL) !== serial) continue;
      const key = content.toString('utf8', 0, keyBytes);
      found.push({ serial, tag: { position, key, value: nodeV8().deserialize(content.subarray(keyBytes)) } });
    }
    return found.sort((a, b) => a.tag.position - b.tag.position || a.serial - b.serial).map(({ tag }) => tag);
  }

  private encode(key: string, value: unknown): Buffer {
    let serialized: Buffer;
    try {
      serialized = nodeV8().serialize(value);
    } catch (cause) {
      throw new TypeError(misuse('value', 'something that v8.serialize takes', value), { cause });
    }
    const content = Buffer.concat([Buffer.from(key), serialized]);
    const limit = this.shape.maxTagBytes;
    if (content.length <= limit) return content;
    const message = `The tag takes ${content.length} bytes, over the limit of ${limit}. Raise maxTagBytes.`;
    throw new CatcherError('ERR_TOO_LONG', message, { limit });
  }

  private takeEntry(oldestNeeded: () => number): number {
    const { held } = this;
    const limit = this.shape.maxTags;
    if (held.length === limit) {
      if (limit === 0 || held[0].position >= oldestNeeded()) {
        const message = `All ${limit} tags are still in use. Let the readers catch up, or raise maxTags.`;
        throw new CatcherError('ERR_FULL', message, { limit });
      }
      this.free(held.shift() as HeldTag);
    }
    return this.freed.pop() ?? this.words.add(USED, 1) - 1;
  }

  private free({ index }: HeldTag): void {
    this.words.storeWide(baseOf(index) + SERIAL, FREE);
    this.freed.push(index);
  }
}

function baseOf(index: number): number {
  return LINE + index * ENTRY_WORDS;
}
