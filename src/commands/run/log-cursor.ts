import type { Cursor, CursorOptions } from '../../catcher/reading/cursor.js';
import type { ArrivalLog } from './arrivals.js';

/** What the run's calls need of a catcher. */
export interface LogCatcher {
  readonly length: number;
  readonly oldest: number;
  readonly failure: Error | undefined;
  cursor(options: CursorOptions): Cursor;
  close(): void;
}

/** One output of a run. */
export interface RunOutput {
  readonly stream: 'stdout' | 'stderr';
  readonly catcher: LogCatcher;
  readonly arrivals: ArrivalLog;
  /** Its catcher may be closed by itself, as `run.stderr` may. That is then its end, and no error. */
  optional: boolean;
}

/** How many bytes of the command's own are stored, or have been. */
export function lengthOf({ catcher, arrivals }: RunOutput): number {
  return catcher.length - arrivals.start;
}

/**
 * A cursor that reads an output as a log: from its oldest byte, past any loss, and with a failure for its end. Its
 * offsets count from the command's first byte, so it does not see what a `file` held before.
 */
export class LogCursor {
  private cursor: Cursor | undefined;

  constructor(
    readonly output: RunOutput,
    private readonly signal: AbortSignal | undefined,
  ) {
    try {
      this.cursor = output.catcher.cursor({ start: 'oldest', endAtFailure: true, signal });
    } catch (error) {
      this.endOrThrow(error);
    }
  }

  /** The output's catcher has been closed by itself. */
  get wasClosed(): boolean {
    return this.cursor === undefined;
  }

  /**
   * Frees the bytes before `offset`, and gives a copy of the next ones, or `null` at the end. They start later than
   * `offset` if some are lost. They stay stored, so a call that stops among them loses none for the next.
   */
  async peekFrom(offset: number, maxBytes: number): Promise<{ position: number; bytes: Buffer } | null> {
    const { catcher, arrivals } = this.output;
    for (let { cursor } = this; cursor; cursor = this.cursor) {
      try {
        cursor.seekSync(Math.max(arrivals.start + offset, catcher.oldest));
        if (cursor.available === 0 && (await cursor.peek(1)).length === 0) break;
        const bytes = await cursor.peek(Math.max(1, Math.min(cursor.available, maxBytes)));
        return { position: cursor.position - arrivals.start, bytes };
      } catch (error) {
        // `onLoss` would also let a window that should wait for this cursor drop its bytes.
        if ((error as { code?: string })?.code !== 'ERR_OVERRUN') this.endOrThrow(error);
      }
    }
    return null;
  }

  close(): void {
    this.cursor?.close();
  }

  private endOrThrow(error: unknown): void {
    this.signal?.throwIfAborted();
    if (!this.output.optional || (error as { code?: string })?.code !== 'ERR_CLOSED') throw error;
    this.cursor = undefined;
  }
}

/** A cursor on each output, or else none. */
export function openCursors(outputs: readonly RunOutput[], signal: AbortSignal | undefined): LogCursor[] {
  const cursors: LogCursor[] = [];
  try {
    for (const output of outputs) cursors.push(new LogCursor(output, signal));
    return cursors;
  } catch (error) {
    for (const cursor of cursors) cursor.close();
    throw error;
  }
}
