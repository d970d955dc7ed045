import type { Failure } from '../../errors.js';
import type { Decoder } from '../../text/decoder.js';
import { CopiedBytes, type ExcerptOptions } from '../../text/excerpt.js';
import { logDecoder } from '../../text/log.js';
import { TextCollector } from '../../text/text.js';
import type { AsyncOptions } from '../../threads/call-queue.js';
import type { Exit } from '../exit-status.js';
import { type LogCursor, lengthOf } from './log-cursor.js';

/** Options of `run.result`. With neither `head` nor `tail`, each text is whole. With one, the other is 0. */
export interface RunResultOptions extends ExcerptOptions, AsyncOptions {}

/** What `run.result()` gives. */
export interface RunResult extends Exit {
  /** What a cursor would throw after the last byte, or `undefined` if the command succeeded. */
  failure: Failure | undefined;
  /** A line such as `[... 1024 bytes left out ...]` stands for what `head` and `tail` cut, or a window lost. */
  stdout: string;
  /** Like `stdout`. It is empty under `stderr: 'merge'` and `'inherit'`. */
  stderr: string;
}

const READ_BYTES = 256 * 1024;

/** Reads an output to its end. It holds no more of it than it keeps. */
export async function readOutputText(cursor: LogCursor, options: ExcerptOptions): Promise<string> {
  const { tail = 0, head = options.tail === undefined ? Infinity : 0, encoding } = options;
  const { output } = cursor;
  const text = new TextWithGaps(encoding);
  const last = new CopiedBytes(0, tail);
  let offset = 0;
  for (;;) {
    if (offset >= head) offset = Math.max(offset, lengthOf(output) - tail);
    const next = await cursor.peekFrom(offset, READ_BYTES);
    if (!next) break;
    const { position, bytes } = next;
    const inHead = Math.max(0, Math.min(bytes.length, head - position));
    text.write(position, bytes.subarray(0, inHead));
    if (last.end !== position + inHead) last.restartAt(position + inHead);
    last.append(bytes.subarray(inHead));
    offset = position + bytes.length;
  }
  const end = Math.max(offset, lengthOf(output));
  const from = Math.max(last.start, end - tail);
  text.write(from, last.bytes.subarray(from - last.start));
  return text.finish(end, output.catcher.failure !== undefined);
}

/** The text of some stretches of an output, with a line in place of each gap. */
class TextWithGaps {
  private readonly stretches: Array<{ start: number; decoder: Decoder; collector: TextCollector }> = [];
  private end = -1;

  constructor(private readonly encoding: string | undefined) {}

  write(start: number, bytes: Buffer): void {
    if (bytes.length === 0) return;
    if (start !== this.end) {
      const collector = new TextCollector();
      this.stretches.push({ start, collector, decoder: logDecoder(collector, this.encoding, start) });
    }
    this.stretches.at(-1)?.decoder.write(bytes);
    this.end = start + bytes.length;
  }

  /** @param end The length of the output. A character that a gap cuts counts as left out. */
  finish(end: number, failed: boolean): string {
    let text = '';
    let shownTo = 0;
    let atLineStart = true;
    const markGap = (to: number): void => {
      const count = to - shownTo;
      text += `${atLineStart ? '' : '\n'}[... ${count} ${count === 1 ? 'byte' : 'bytes'} left out ...]\n`;
      atLineStart = true;
    };
    for (const [index, { start, decoder, collector }] of this.stretches.entries()) {
      if (index === this.stretches.length - 1 && this.end === end && !failed) decoder.end();
      else decoder.flush();
      if (start > 0) markGap(start + decoder.skipped);
      const part = collector.text.take();
      text += part;
      if (part !== '') atLineStart = part.endsWith('\n');
      shownTo = decoder.position;
    }
    if (Math.max(0, this.end) < end) markGap(end);
    return text;
  }
}
