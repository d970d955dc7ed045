import type { PlainError } from '../plain-error.js';

/** What a recording holds. Times are whole milliseconds from its start, and never go back. */
export interface RecordedContents {
  /** The stream, or a child's stdout. */
  readonly bytes: Buffer;
  /** For each chunk, the offset past its last byte. No chunk is empty. */
  readonly ends: readonly number[];
  /** For each chunk, when it came. */
  readonly times: readonly number[];
  readonly stderr: readonly StderrChunk[];
  readonly ending: RecordedEnding;
  readonly endTime: number;
  readonly head: ResponseHead | undefined;
}

export interface StderrChunk {
  readonly bytes: Buffer;
  readonly time: number;
  /** How much stdout came before it. */
  readonly offset: number;
}

export type RecordedEnding =
  | { readonly kind: 'end' }
  | { readonly kind: 'error'; readonly error: PlainError }
  | { readonly kind: 'exit'; readonly code: number }
  | { readonly kind: 'signal'; readonly signal: NodeJS.Signals };

export interface ResponseHead {
  readonly status: number;
  readonly headers: [name: string, value: string][];
}

/** Gathers chunks in the order that they came, and copies them. */
export class ContentsBuilder {
  private bytes = Buffer.alloc(0);
  private length = 0;
  private readonly ends: number[] = [];
  private readonly times: number[] = [];
  private readonly stderr: StderrChunk[] = [];

  add(chunk: Uint8Array, time: number): void {
    if (chunk.length === 0) return;
    const end = this.length + chunk.length;
    if (end > this.bytes.length) this.bytes = Buffer.concat([this.bytes], Math.max(end, 2 * this.length));
    this.bytes.set(chunk, this.length);
    this.length = end;
    this.ends.push(end);
    this.times.push(time);
  }

  addStderr(chunk: Uint8Array, time: number): void {
    if (chunk.length > 0) this.stderr.push({ bytes: Buffer.from(chunk), time, offset: this.length });
  }

  finish(ending: RecordedEnding, endTime: number, head?: ResponseHead): RecordedContents {
    const { ends, times, stderr } = this;
    return { bytes: this.bytes.subarray(0, this.length), ends, times, stderr, ending, endTime, head };
  }
}

/** A copy with an `ArrayBuffer` to itself, which its receiver may change or transfer. */
export function ownCopy(bytes: Uint8Array): Buffer<ArrayBuffer> {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}
