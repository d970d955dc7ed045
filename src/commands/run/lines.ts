import type { Decoder, TextSink } from '../../text/decoder.js';
import { LineSearch, type WaitForOptions } from '../../text/lines/line-search.js';
import { LineSplitter } from '../../text/lines/line-splitter.js';
import type { LineOptions } from '../../text/lines/lines.js';
import { logDecoder } from '../../text/log.js';
import type { AsyncOptions } from '../../threads/call-queue.js';
import { lengthOf, type RunOutput } from './log-cursor.js';
import type { Transcript, TranscriptChunk } from './transcript.js';

/** What `run.lines()` gives. */
export interface RunLine {
  /** The line, without its line end unless `keepEnds` is set. */
  text: string;
  /** Which output it was on. Under `stderr: 'merge'` that is always `'stdout'`. */
  stream: 'stdout' | 'stderr';
  /** `Date.now()` as of the arrival of its last byte. */
  time: number;
  /** Only on the first line after a gap: how many bytes are gone. This line may lack its start. */
  lost?: number;
}

/** Options of `run.lines`. */
export interface RunLineOptions extends Omit<LineOptions, 'fatal'>, AsyncOptions {}

/** Decodes the chunks of one output into a sink. */
class OutputText<Sink extends TextSink> {
  /** When its last chunk arrived. */
  time = 0;
  /** The bytes in gaps that no line has reported yet. */
  lost = 0;
  private decoder: Decoder;
  private end = 0;

  constructor(
    readonly output: RunOutput,
    readonly sink: Sink,
    private readonly encoding: string | undefined,
  ) {
    this.decoder = logDecoder(sink, encoding);
  }

  get isCaughtUp(): boolean {
    return this.end >= lengthOf(this.output);
  }

  /** Goes on at `position`, and says whether that is after a gap. */
  skipTo(position: number): boolean {
    if (position === this.end) return false;
    this.decoder.flush();
    this.sink.interrupt();
    this.decoder = logDecoder(this.sink, this.encoding, position);
    this.lost += position - this.end;
    this.end = position;
    return true;
  }

  write({ position, bytes, time }: TranscriptChunk): void {
    this.skipTo(position);
    this.time = time;
    this.end += bytes.length;
    this.decoder.write(bytes);
  }

  /** After a failure, a character that is cut short is left out, as a cursor does. */
  finish(failed: boolean): void {
    if (failed) this.decoder.flush();
    else this.decoder.end();
  }
}

export function readLines(
  transcript: Transcript,
  outputs: readonly RunOutput[],
  options: RunLineOptions,
): AsyncIterableIterator<RunLine> {
  const { encoding, carriageReturn = 'break', keepEnds = false, maxLineBytes, signal } = options;
  const texts = outputs.map(
    (output) => new OutputText(output, new LineSplitter(carriageReturn, keepEnds, maxLineBytes), encoding),
  );
  let returned = false;

  /** Gives the lines that `step` completes, also those before a line that is too long. */
  function* linesOf(from: OutputText<LineSplitter>, step: () => void): Generator<RunLine> {
    try {
      step();
    } finally {
      for (const text of from.sink.drain()) {
        signal?.throwIfAborted();
        const line: RunLine = { text, stream: from.output.stream, time: from.time };
        if (from.lost > 0) [line.lost, from.lost] = [from.lost, 0];
        yield line;
      }
    }
  }

  async function* generate(): AsyncGenerator<RunLine> {
    try {
      for (;;) {
        const chunk = await transcript.read();
        if (!chunk) break;
        const text = texts[chunk.stream === 'stdout' ? 0 : 1];
        // What a gap has cut short was never printed as a line.
        if (text.skipTo(chunk.position)) text.sink.drain();
        for (const line of linesOf(text, () => text.write(chunk))) yield line;
      }
      if (returned) return;
      // Only now is it known that a line with no line end is finished.
      for (const text of texts.toSorted((a, b) => a.time - b.time)) {
        yield* linesOf(text, () => {
          text.finish(outputs[0].catcher.failure !== undefined);
          text.sink.interrupt();
        });
      }
    } finally {
      transcript.close();
    }
  }

  const lines = generate();
  const { return: finish } = lines;
  // A generator's own `return` waits for a pending `next`, and runs no `finally` if there has been none.
  lines.return = (value) => {
    returned = true;
    transcript.close();
    return finish.call(lines, value);
  };
  return lines;
}

/** @param pattern As `linePattern` gives it. */
export async function findLine(
  transcript: Transcript,
  outputs: readonly RunOutput[],
  pattern: RegExp,
  options: WaitForOptions,
): Promise<RegExpExecArray> {
  const lastLines: string[] = [];
  const texts = outputs.map(
    (output) => new OutputText(output, new LineSearch(pattern, options, lastLines), options.encoding),
  );
  try {
    for (let chunk = await transcript.read(); chunk; chunk = await transcript.read()) {
      const text = texts[chunk.stream === 'stdout' ? 0 : 1];
      text.write(chunk);
      if (text.isCaughtUp) text.sink.tryUnfinished();
      if (text.sink.match) return text.sink.match;
    }
  } finally {
    transcript.close();
  }
  const { failure } = outputs[0].catcher;
  for (const text of texts.toSorted((a, b) => a.time - b.time)) {
    text.finish(failure !== undefined);
    if (failure) text.sink.interrupt();
    else text.sink.end();
    if (text.sink.match) return text.sink.match;
  }
  throw failure ?? texts[0].sink.notFoundError();
}
