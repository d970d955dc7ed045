import type { Arrival } from './arrivals.js';
import { type LogCursor, openCursors, type RunOutput } from './log-cursor.js';

/** Bytes of one output that arrived together. */
export interface TranscriptChunk {
  readonly stream: RunOutput['stream'];
  readonly bytes: Buffer;
  /** Their offset in that output. It is past the end of the last chunk where bytes have been lost. */
  readonly position: number;
  /** `Date.now()` as of their arrival. */
  readonly time: number;
}

/** Each is a `Date.now()`. */
export interface RunTimes {
  readonly startedAt: number;
  exitedAt: number | undefined;
}

/** The key of a run's function that opens a transcript. The ESM and CommonJS builds share it. */
export const OPEN_TRANSCRIPT: unique symbol = Symbol.for('bytecatcher.transcript');

const READ_BYTES = 64 * 1024;

/** Opens a transcript of `source` if that is a run. */
export function transcriptOf(source: unknown, signal?: AbortSignal): Transcript | undefined {
  return Object(source)[OPEN_TRANSCRIPT]?.(signal);
}

/** Reads both outputs of a run, in the order in which their bytes arrived. */
export class Transcript {
  private readonly readers: OutputReader[];
  private wake: (() => void) | undefined;
  private closed = false;

  constructor(
    outputs: readonly RunOutput[],
    private readonly times: RunTimes,
    signal: AbortSignal | undefined,
  ) {
    const onChange = (): void => this.wake?.();
    this.readers = openCursors(outputs, signal).map((cursor) => new OutputReader(cursor, onChange));
  }

  get startedAt(): number {
    return this.times.startedAt;
  }

  get exitedAt(): number | undefined {
    return this.times.exitedAt;
  }

  /** The next chunk, or `null` once both outputs have ended or it is closed. Calls must not overlap. */
  async read(): Promise<TranscriptChunk | null> {
    while (!this.closed) {
      let first: OutputReader | undefined;
      let firstOrder = Infinity;
      for (const reader of this.readers) {
        const order = reader.nextOrder();
        if (order < firstOrder) [first, firstOrder] = [reader, order];
      }
      const chunk = first?.take();
      if (chunk) return chunk;
      if (this.readers.every((reader) => reader.ended)) break;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    return null;
  }

  close(): void {
    this.closed = true;
    for (const reader of this.readers) reader.cursor.close();
    this.wake?.();
  }
}

/** Cuts one output where its arrivals end. */
class OutputReader {
  ended = false;
  private position = 0;
  /** The bytes at `position`, and their arrivals with the first at the end. */
  private bytes: Buffer = Buffer.alloc(0);
  private arrivals: Arrival[] = [];
  private loading = false;
  private failure: { error: unknown } | undefined;

  constructor(
    readonly cursor: LogCursor,
    private readonly onChange: () => void,
  ) {}

  /** The `order` of the next bytes, even if they are not loaded yet. `Infinity` if none have arrived. */
  nextOrder(): number {
    const { position, arrivals } = this;
    if (this.failure) throw this.failure.error;
    if (this.bytes.length > 0) return arrivals[arrivals.length - 1].order;
    if (this.ended) return Infinity;
    if (!this.loading) this.load();
    return this.cursor.output.arrivals.between(position, position + 1)[0]?.order ?? Infinity;
  }

  take(): TranscriptChunk | undefined {
    const { position, bytes } = this;
    if (bytes.length === 0) return undefined;
    const { end, time } = this.arrivals.pop() as Arrival;
    const length = Math.min(end - position, bytes.length);
    this.position += length;
    this.bytes = bytes.subarray(length);
    return { stream: this.cursor.output.stream, bytes: bytes.subarray(0, length), position, time };
  }

  private async load(): Promise<void> {
    this.loading = true;
    try {
      const next = await this.cursor.peekFrom(this.position, READ_BYTES);
      if (next) {
        const { position, bytes } = next;
        this.position = position;
        this.bytes = bytes;
        this.arrivals = this.cursor.output.arrivals.between(position, position + bytes.length).reverse();
      } else {
        this.ended = true;
      }
    } catch (error) {
      this.failure = { error };
    }
    this.loading = false;
    this.onChange();
  }
}
