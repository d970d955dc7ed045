import { asBytes, detachedError, misuse } from '../checks.js';
import { NO_BYTES } from './feed.js';

const COMPACT_FROM = 1024;
// Each chunk costs about 100 bytes of heap, so small ones are packed into blocks once many are waiting.
const PACK_FROM = 1024;
const PACK_BELOW = 16 * 1024;
const BLOCK_BYTES = 256 * 1024;

/** What a source or transform has produced and the filler has not taken yet: bytes, then how it finished. */
export class Backlog {
  /** How many bytes are waiting. */
  length = 0;
  /** The end or a failure is known. The first one stands, and later chunks are ignored. */
  finished = false;
  /** A chunk came since the last `take`, though perhaps an empty one. */
  private gotChunk = false;

  private readonly chunks: (Uint8Array | undefined)[] = [];
  private head = 0;
  private tail = 0;
  /** The latest chunk in the current block. The rest of the block, after it, is free. */
  private packed: Uint8Array | undefined;
  /** Half of a character, from a string that ended inside it. */
  private highSurrogate = '';
  private failure: { error: unknown } | undefined;

  /** @param chunkName What to call a chunk that is refused. */
  constructor(private readonly chunkName = 'A chunk from the source') {}

  /** `take` would give `undefined`. */
  get empty(): boolean {
    return this.length === 0 && !this.gotChunk && !this.finished;
  }

  /**
   * Adds binary data as it is, a string as UTF-8, or an array of those. Anything else fails the backlog, and
   * that error is returned.
   */
  add(chunk: unknown): Error | undefined {
    if (this.finished) return undefined;
    this.gotChunk = true;
    try {
      if (Array.isArray(chunk)) for (const item of chunk) this.addOne(item);
      else this.addOne(chunk);
      return undefined;
    } catch (refusal) {
      this.fail(refusal);
      return refusal as Error;
    }
  }

  end(): void {
    if (this.finished) return;
    if (this.highSurrogate) this.flushSurrogate();
    this.finished = true;
  }

  fail(error: unknown): void {
    if (this.finished) return;
    this.failure = { error };
    this.finished = true;
  }

  /** Drops what is waiting, since nobody will take it. */
  discard(reason: Error): void {
    this.fail(reason);
    this.chunks.length = this.head = this.tail = this.length = 0;
    this.packed = undefined;
  }

  /** Answers as `Feed.pull` does. */
  take(): Uint8Array | null | undefined {
    const { gotChunk } = this;
    this.gotChunk = false;
    if (this.length === 0) {
      if (this.failure) throw this.failure.error;
      if (this.finished) return null;
      return gotChunk ? NO_BYTES : undefined;
    }
    const chunk = this.chunks[this.head] as Uint8Array;
    if (chunk.length === 0) throw detachedError(this.chunkName);
    this.chunks[this.head++] = undefined;
    this.length -= chunk.length;
    if (this.head === this.tail) this.head = this.tail = this.length = 0;
    else if (this.head >= COMPACT_FROM && 2 * this.head >= this.tail) this.compact();
    return chunk;
  }

  private compact(): void {
    this.chunks.splice(0, this.head);
    this.tail -= this.head;
    this.head = 0;
  }

  private addOne(chunk: unknown): void {
    if (typeof chunk === 'string') {
      this.addText(chunk);
      return;
    }
    const bytes = asBytes(chunk, this.chunkName);
    if (!bytes)
      throw new TypeError(misuse(this.chunkName, 'binary data, a string or an array of those', chunk));
    this.addBytes(bytes);
  }

  private addBytes(chunk: Uint8Array): void {
    const { length } = chunk;
    if (length === 0) return;
    if (this.highSurrogate) this.flushSurrogate();
    this.length += length;
    if (this.tail - this.head >= PACK_FROM && length < PACK_BELOW) this.pack(chunk);
    else this.chunks[this.tail++] = chunk;
  }

  private pack(chunk: Uint8Array): void {
    let last = this.packed;
    if (!last || last.byteOffset + last.length + chunk.length > BLOCK_BYTES) {
      last = new Uint8Array(new ArrayBuffer(BLOCK_BYTES), 0, 0);
    }
    const kept = this.chunks[this.tail - 1] === last ? last.length : 0;
    this.packed = new Uint8Array(last.buffer, last.byteOffset + last.length - kept, kept + chunk.length);
    this.packed.set(chunk, kept);
    if (kept === 0) this.tail++;
    this.chunks[this.tail - 1] = this.packed;
  }

  private addText(chunk: string): void {
    const text = this.highSurrogate + chunk;
    const endsInsidePair = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800;
    this.highSurrogate = '';
    this.addBytes(Buffer.from(endsInsidePair ? text.slice(0, -1) : text));
    if (endsInsidePair) this.highSurrogate = text.slice(-1);
  }

  private flushSurrogate(): void {
    const lone = this.highSurrogate;
    this.highSurrogate = '';
    this.addBytes(Buffer.from(lone));
  }
}
