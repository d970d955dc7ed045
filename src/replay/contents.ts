import type { PlainError } from '../plain-error.js';

/** What a recording holds. Times are whole milliseconds from its start, and never go back. */
export interface RecordedContents {
  /** The stream, or a command's stdout. */
  readonly stdout: RecordedOutput;
  readonly stderr: RecordedOutput;
  /** For each chunk of stderr, how many bytes of stdout came before it. */
  readonly stdoutBefore: NumberArray;
  readonly ending: RecordedEnding;
  readonly endTime: number;
  readonly head: ResponseHead | undefined;
}

export interface RecordedOutput {
  readonly bytes: Buffer;
  /** For each chunk, the offset past its last byte. No chunk is empty. */
  readonly ends: NumberArray;
  /** For each chunk, when it came. */
  readonly times: NumberArray;
}

export type OutputName = 'stdout' | 'stderr';

/** Typed arrays lie outside the heap, which millions of tiny chunks would fill long before `maxBytes`. */
export type NumberArray = Uint32Array | Float64Array;

export type RecordedEnding =
  | { readonly kind: 'end' }
  | { readonly kind: 'error'; readonly error: PlainError }
  | { readonly kind: 'exit'; readonly code: number }
  | { readonly kind: 'signal'; readonly signal: NodeJS.Signals };

export interface ResponseHead {
  readonly status: number;
  readonly headers: [name: string, value: string][];
}

export interface RecordedChunk {
  readonly output: OutputName;
  readonly bytes: Buffer;
  readonly time: number;
}

/** The chunks of both outputs, in the order in which they came. */
export function* chunksOf(contents: RecordedContents): Generator<RecordedChunk> {
  const next = { stdout: 0, stderr: 0 };
  for (;;) {
    const stdoutSoFar = contents.stdout.ends[next.stdout - 1] ?? 0;
    const output = contents.stdoutBefore[next.stderr] <= stdoutSoFar ? 'stderr' : 'stdout';
    const { bytes, ends, times } = contents[output];
    const index = next[output]++;
    if (index === ends.length) return;
    yield { output, bytes: bytes.subarray(ends[index - 1] ?? 0, ends[index]), time: times[index] };
  }
}

export function endsInFailure({ ending }: RecordedContents): boolean {
  return ending.kind === 'exit' ? ending.code !== 0 : ending.kind !== 'end';
}

/** Takes chunks in the order in which they came, and copies them. */
export class ContentsBuilder {
  private readonly outputs = { stdout: new OutputBuilder(), stderr: new OutputBuilder() };
  private readonly stdoutBefore = new NumberList();

  add(output: OutputName, chunk: Uint8Array, time: number): void {
    if (chunk.length === 0) return;
    if (output === 'stderr') this.stdoutBefore.push(this.outputs.stdout.length);
    this.outputs[output].add(chunk, time);
  }

  finish(ending: RecordedEnding, endTime: number, head?: ResponseHead): RecordedContents {
    const [stdout, stderr] = [this.outputs.stdout.finish(), this.outputs.stderr.finish()];
    return { stdout, stderr, stdoutBefore: this.stdoutBefore.finish(), ending, endTime, head };
  }
}

class OutputBuilder {
  length = 0;
  private bytes = Buffer.alloc(0);
  private readonly ends = new NumberList();
  private readonly times = new NumberList();

  add(chunk: Uint8Array, time: number): void {
    const end = this.length + chunk.length;
    if (end > this.bytes.length) this.bytes = Buffer.concat([this.bytes], Math.max(end, 2 * this.length));
    this.bytes.set(chunk, this.length);
    this.length = end;
    this.ends.push(end);
    this.times.push(time);
  }

  finish(): RecordedOutput {
    return {
      bytes: this.bytes.subarray(0, this.length),
      ends: this.ends.finish(),
      times: this.times.finish(),
    };
  }
}

/** Rising integers, in four bytes each for as long as they fit. */
class NumberList {
  private values: NumberArray = new Uint32Array(0);
  private length = 0;

  push(value: number): void {
    const isWide = value >= 2 ** 32;
    if (this.length === this.values.length || (isWide && this.values.BYTES_PER_ELEMENT === 4)) {
      const larger = new (isWide ? Float64Array : Uint32Array)(2 * this.length + 8);
      larger.set(this.finish());
      this.values = larger;
    }
    this.values[this.length++] = value;
  }

  finish(): NumberArray {
    return this.values.subarray(0, this.length);
  }
}

/**
 * A copy with an `ArrayBuffer` to itself, which its receiver may change or transfer.
 *
 * @param padding How many other bytes lie on each side of it in that buffer.
 */
export function ownCopy(bytes: Uint8Array, padding = 0): Buffer<ArrayBuffer> {
  const memory = Buffer.alloc(bytes.length + 2 * padding, padding && 0xa5);
  memory.set(bytes, padding);
  return padding ? memory.subarray(padding, -padding) : memory;
}
