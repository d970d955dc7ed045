import { NO_BYTES } from './charsets/charset.js';
import { lookBackFor } from './charsets/encodings.js';
import { Decoder, type TextSink } from './decoder.js';
import type { Decoding, TextStart } from './detect.js';
import type { Resumable, TextInput } from './input.js';
import { findMark, MAX_MARK_BYTES, UNDECIDED } from './sniff.js';

/**
 * Decodes the rest of a cursor's range into `sink`. It yields `true` after each chunk and `undefined` to wait,
 * and returns `false` at the end. Before it throws the stream's failure, the sink has had all the text.
 */
export function* decodeRange(
  input: TextInput,
  decoding: Decoding,
  sink: TextSink,
  chunkBytes: number,
): Generator<true | undefined, false> {
  let expected = input.position;
  let decoder = new Decoder(decoding, yield* readStart(input, decoding.encoding), sink);
  for (;;) {
    let chunk: Buffer | null | undefined;
    try {
      chunk = input.borrowChunk(chunkBytes);
    } catch (failure) {
      try {
        decoder.flush();
        sink.interrupt();
      } catch {
        // The failure is the cause to report, and may well explain this error too.
      }
      throw failure;
    }
    if (chunk === undefined) {
      yield;
      continue;
    }
    const position = input.position - (chunk?.length ?? 0);
    if (position !== expected) {
      decoder.flush();
      sink.interrupt();
      // Looking behind is a call of its own, which ends the borrow.
      chunk &&= Buffer.from(chunk);
      const before = chunk ? yield* readBefore(input, position, decoding.encoding) : NO_BYTES;
      decoder = decoder.at(position, before);
    }
    if (chunk === null) break;
    expected = position + chunk.length;
    decoder.write(chunk);
    input.endBorrow();
    yield true;
  }
  yield* finishRange(input, decoder, input.position);
  return false;
}

/** Decodes what is left, once `decoder` has had all of the cursor's bytes, up to `end`. */
export function* finishRange(input: TextInput, decoder: Decoder, end: number): Resumable<void> {
  const { rest, cut } = yield* readRangeEnd(input, decoder, end);
  decoder.write(rest);
  if (cut) decoder.flush();
  else decoder.end();
}

/** Moves the cursor forward to the end of a character, and notes how to go on decoding from there. */
export function consume(input: TextInput, decoder: Decoder, to: number = decoder.position): void {
  if (to <= input.position) return;
  input.advanceTo(Math.min(to, input.end));
  input.resumePoint = decoder.resumePoint(to);
}

/** Looks at the bytes before the cursor. Call it before the first read, which may let them be freed. */
export function* readStart(input: TextInput, named: string | undefined): Resumable<TextStart> {
  const { position, end, moved, delimited } = input;
  if (position >= end) return { position, before: NO_BYTES, first: NO_BYTES, moved };
  // A window may have freed the byte-order mark since an earlier call saw it.
  const earlier = input.resumePoint?.named === named ? input.resumePoint : undefined;
  if (earlier?.position === position) return earlier;
  const peeked = position === 0 ? NO_BYTES : yield* input.peekAt(0, Math.min(position, MAX_MARK_BYTES));
  let first = peeked ?? earlier?.first ?? NO_BYTES;
  // A range this short may end inside the mark, and then cannot tell by its own bytes that it is one.
  while (end < MAX_MARK_BYTES && findMark(first, named, false) === UNDECIDED) {
    const longer = yield* input.peekAt(0, first.length + 1);
    if (!longer || longer.length === first.length) break;
    first = longer;
  }
  const before = yield* readBefore(input, position, named);
  return { position, before, first, moved, delimited, parity: earlier?.parity };
}

/** How the text of a cursor ends. */
export interface RangeEnd {
  /** The bytes past the cursor's `length` that finish its last character. */
  rest: Buffer;
  /** A failure ended the stream here, so an unfinished character is dropped and is not an error of its own. */
  cut: boolean;
}

/** @param end Where the cursor's bytes have ended. `decoder` has had all of them. */
export function* readRangeEnd(input: TextInput, decoder: Decoder, end: number): Resumable<RangeEnd> {
  if (end < input.end) return { rest: NO_BYTES, cut: input.failed };
  decoder.flush();
  // One byte at a time, so as never to wait for one that is not needed.
  for (let after = NO_BYTES; ; ) {
    const length = decoder.bytesToFinish(after);
    if (length !== UNDECIDED) return { rest: after.subarray(0, length), cut: false };
    const longer = yield* input.peekAt(input.end, after.length + 1);
    if (!longer) return { rest: NO_BYTES, cut: false };
    if (longer.length === after.length) return { rest: after, cut: input.failed };
    after = longer;
  }
}

function* readBefore(input: TextInput, position: number, named: string | undefined): Resumable<Buffer> {
  for (let from = Math.max(0, position - lookBackFor(named)); from < position; ) {
    const bytes = yield* input.peekAt(from, position - from);
    if (bytes) return bytes;
    from = Math.max(from + 1, input.floor());
  }
  return NO_BYTES;
}
