import { isBytes, misuse } from '../checks.js';

const COMPACT_FROM = 1024;

/** What a source or transform has produced and the filler has not taken yet: bytes, then how it finished. */
export class Backlog {
  /** How many bytes are waiting. */
  length = 0;
  /** The end or a failure is known. The first one stands, and later chunks are ignored. */
  finished = false;

  private readonly chunks: (Uint8Array | undefined)[] = [];
  private head = 0;
  private tail = 0;
  private highSurrogate = '';
  private failure: { error: unknown } | undefined;

  /** @param producer Who to name when a chunk is of the wrong type, such as `'the source'`. */
  constructor(private readonly producer: string) {}

  /** Adds bytes as they are, or a string as UTF-8. Anything else fails the backlog, and gives that error. */
  add(chunk: unknown): TypeError | undefined {
    if (this.finished) return undefined;
    if (isBytes(chunk)) {
      this.addBytes(chunk);
    } else if (typeof chunk === 'string') {
      this.addText(chunk);
    } else {
      const error = new TypeError(misuse(`A chunk from ${this.producer}`, 'a Uint8Array or a string', chunk));
      this.fail(error);
      return error;
    }
    return undefined;
  }

  end(): void {
    if (this.finished) return;
    this.flushSurrogate();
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
  }

  /** Answers as `Feed.pull` does. */
  take(): Uint8Array | null | undefined {
    if (this.length === 0) {
      if (this.failure) throw this.failure.error;
      return this.finished ? null : undefined;
    }
    const chunk = this.chunks[this.head] as Uint8Array;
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

  private addBytes(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    if (this.highSurrogate) this.flushSurrogate();
    this.chunks[this.tail++] = chunk;
    this.length += chunk.length;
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
