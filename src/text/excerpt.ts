import { constants } from 'node:buffer';
import { type Check, integerOrInfinity } from '../checks.js';
import { NO_BYTES } from './charsets/charset.js';
import { encodingName, lookBackFor } from './charsets/encodings.js';
import { Decoder } from './decoder.js';
import type { Resumable, TextInput } from './input.js';
import { readRangeEnd, readStart } from './range.js';
import { textTooLongError } from './string-builder.js';
import { TextCollector, type TextOptions } from './text.js';

/** Options of `cursor.excerpt`. */
export interface ExcerptOptions extends Pick<TextOptions, 'encoding'> {
  /** The most bytes to take from the start. Default: 0. */
  head?: number | undefined;
  /** The most bytes to take from the end. Default: 0. */
  tail?: number | undefined;
}

/** The two ends of a text. If all of it fits the two, it is all in `head`. */
export interface Excerpt {
  /** The text at the start. */
  head: string;
  /** How many bytes lie between the two. */
  omitted: number;
  /** The text at the end. */
  tail: string;
}

export const EXCERPT_CHECKS: { head: Check<number>; tail: Check<number>; encoding: Check<string> } = {
  head: integerOrInfinity(0),
  tail: integerOrInfinity(0),
  encoding: encodingName,
};

/** Detecting the encoding takes this many of the first bytes, however short the head is. */
const MIN_FRONT = 8;

/** @param options They have passed `EXCERPT_CHECKS`. */
export function* readExcerpt(input: TextInput, options: ExcerptOptions): Resumable<Excerpt> {
  const { head = 0, tail = 0, encoding } = options;
  const start = yield* readStart(input, encoding);
  const [front, back = front] = yield* readEnds(
    input,
    Math.max(head, MIN_FRONT),
    tail + lookBackFor(encoding),
  );

  // A first pass settles the encoding and where the last character ends. Only then can the cuts be placed.
  let firstPass = new Decoder({ encoding, fatal: false }, start, new TextCollector());
  firstPass.write(front.bytes);
  if (back !== front) {
    firstPass.flush();
    firstPass = firstPass.at(back.start, NO_BYTES);
    firstPass.write(back.bytes);
  }
  const { rest, cut } = yield* readRangeEnd(input, firstPass, input.position);
  firstPass.flush();
  back.append(rest);

  const decode = (copy: CopiedBytes, from: number, to: number, last: boolean): PlacedText => {
    const collector = new TextCollector();
    const earlier = copy.bytes.subarray(0, from - copy.start);
    const before = Buffer.concat([
      copy === front ? start.before : NO_BYTES,
      earlier.subarray(-lookBackFor(encoding)),
    ]);
    const decoder = firstPass.at(from, before, collector);
    decoder.write(copy.bytes.subarray(from - copy.start, to - copy.start));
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
interface PlacedText {
  text: string;
  from: number;
  to: number;
}

/** Reads to the end, and gives the first and the last bytes: as one copy if nothing lies between them. */
function* readEnds(
  input: TextInput,
  frontBytes: number,
  backBytes: number,
): Resumable<[CopiedBytes, CopiedBytes?]> {
  const front = new CopiedBytes(input.position);
  const back = new CopiedBytes(input.position, backBytes);
  for (let pauseAt = input.demandAll(); ; ) {
    const wanted = input.position === front.end ? front.start + frontBytes - front.end : 0;
    if (wanted === 0) {
      const target = input.stored() - backBytes;
      if (target > input.position) input.moveTo(target);
    }
    const chunk = input.borrowChunk(wanted || Infinity);
    const position = input.position - (chunk?.length ?? 0);
    if (chunk && wanted > 0 && position === front.end) {
      front.append(chunk);
    } else if (chunk !== undefined) {
      if (position !== back.end) back.restartAt(position);
      if (chunk === null) break;
      back.append(chunk);
    }
    input.endBorrow();
    if (chunk === undefined || input.position >= pauseAt) {
      yield;
      pauseAt = input.demandAll();
    }
  }
  if (back.start > front.end) return [front, back];
  front.append(back.bytes);
  return [front];
}

/** A copy of consecutive bytes of the stream, of which at least the last `keep` are kept. */
export class CopiedBytes {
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
