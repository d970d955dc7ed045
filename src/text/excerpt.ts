import { constants } from 'node:buffer';
import { type Check, integerOrInfinity } from '../checks.js';
import { NO_BYTES } from './charsets/charset.js';
import { encodingName, lookBackFor } from './charsets/encodings.js';
import { Decoder } from './decoder.js';
import type { Steps, TextInput } from './input.js';
import { readEnding, readStart } from './range.js';
import { textTooLongError } from './string-builder.js';
import { TextCollector, type TextOptions } from './text.js';

export interface ExcerptOptions extends Pick<TextOptions, 'encoding'> {
  /** The most bytes to take from the start. Default: 0. */
  head?: number | undefined;
  /** The most bytes to take from the end. Default: 0. */
  tail?: number | undefined;
}

/** The two ends of a text. If all of it fits the two, it is all in `head`. */
export interface Excerpt {
  head: string;
  /** How many bytes lie between the two. */
  omitted: number;
  tail: string;
}

export const EXCERPT_CHECKS: { head: Check<number>; tail: Check<number>; encoding: Check<string> } = {
  head: integerOrInfinity(0),
  tail: integerOrInfinity(0),
  encoding: encodingName,
};

/** Enough of the first bytes to show how the text is to be read, however short the head. */
const MIN_FRONT = 8;

/** @param options They have passed `EXCERPT_CHECKS`. */
export function* readExcerpt(input: TextInput, options: ExcerptOptions): Steps<Excerpt> {
  const { head = 0, tail = 0, encoding } = options;
  const start = yield* readStart(input, encoding);
  const [front, back = front] = yield* readEnds(
    input,
    Math.max(head, MIN_FRONT),
    tail + lookBackFor(encoding),
  );

  // A first pass settles the encoding and where the last character ends. Only then can the cuts be placed.
  let survey = new Decoder({ encoding, fatal: false }, start, new TextCollector());
  survey.write(front.bytes);
  if (back !== front) {
    survey.flush();
    survey = survey.at(back.start, NO_BYTES);
    survey.write(back.bytes);
  }
  const { rest, cut } = yield* readEnding(input, survey);
  survey.flush();
  back.append(rest);

  const decode = (run: Run, from: number, to: number, last: boolean): Part => {
    const collector = new TextCollector();
    const earlier = run.bytes.subarray(0, from - run.start);
    const before = Buffer.concat([
      run === front ? start.before : NO_BYTES,
      earlier.subarray(-lookBackFor(encoding)),
    ]);
    const decoder = survey.at(from, before, collector);
    decoder.write(run.bytes.subarray(from - run.start, to - run.start));
    if (last && !cut) decoder.end();
    else decoder.flush();
    return { text: collector.text.take(), from: from + decoder.skipped, to: decoder.position };
  };

  if (back === front && front.end - front.start <= head + tail) {
    return { head: decode(front, front.start, front.end, true).text, omitted: 0, tail: '' };
  }
  const first = decode(front, front.start, front.start + head, false);
  const last = decode(back, Math.max(back.start, back.end - tail), back.end, true);
  return { head: first.text, omitted: last.from - first.to, tail: last.text };
}

/** Some text, and the stream offsets of its bytes. */
interface Part {
  text: string;
  from: number;
  to: number;
}

/** Reads to the end, and gives the first and the last bytes: as one run if nothing lies between them. */
function* readEnds(input: TextInput, frontBytes: number, backBytes: number): Steps<[Run, Run?]> {
  const front = new Run(input.position);
  const back = new Run(input.position, backBytes);
  for (let horizon = input.demandAll(); ; ) {
    const wanted = input.position === front.end ? front.start + frontBytes - front.end : 0;
    if (wanted === 0) {
      const target = input.stored() - backBytes;
      if (target > input.position) input.moveTo(target);
    }
    const chunk = input.readChunk(wanted || Infinity);
    const position = input.position - (chunk?.length ?? 0);
    if (chunk && wanted > 0 && position === front.end) {
      front.append(chunk);
    } else if (chunk !== undefined) {
      if (position !== back.end) back.restartAt(position);
      if (chunk === null) break;
      back.append(chunk);
    }
    if (chunk === undefined || input.position >= horizon) {
      yield;
      horizon = input.demandAll();
    }
  }
  if (back.start > front.end) return [front, back];
  front.append(back.bytes);
  return [front];
}

/** A copy of consecutive bytes of the stream, of which at least the last `keep` are kept. */
class Run {
  private buffer: Buffer = NO_BYTES;
  private length = 0;

  constructor(
    public start: number,
    private readonly keep = Infinity,
  ) {}

  get end(): number {
    return this.start + this.length;
  }

  get bytes(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  restartAt(position: number): void {
    this.start = position;
    this.length = 0;
  }

  append(chunk: Buffer): void {
    if (this.length + chunk.length > this.buffer.length) this.makeRoom(chunk.length);
    this.length += chunk.copy(this.buffer, this.length);
  }

  // Leaving as much room as is in use means that each byte is moved only a few times.
  private makeRoom(count: number): void {
    const kept = this.bytes.subarray(Math.max(0, this.length - this.keep));
    if (kept.length + count > constants.MAX_STRING_LENGTH) throw textTooLongError();
    const size = 2 * kept.length + count;
    if (size > this.buffer.length) this.buffer = Buffer.allocUnsafe(size);
    this.start = this.end - kept.length;
    this.length = kept.copy(this.buffer);
  }
}
