import { LF, NO_BYTES } from '../charsets/charset.js';
import { lastIndexOfUnit, unitOf } from '../charsets/encodings.js';
import type { Resumable, TextInput } from '../input.js';
import { findMark, MAX_MARK_BYTES, UNDECIDED } from '../sniff.js';

// Blocks double, so that a few lines cost one small read and many lines few reads.
const MIN_BLOCK = 4 * 1024;
const MAX_BLOCK = 512 * 1024;

/** Moves to the start of the last `count` lines that are stored now, and gives the position. */
export function* seekLastLines(
  input: TextInput,
  count: number,
  named: string | undefined,
): Resumable<number> {
  const end = input.stored();
  const first = (yield* input.peekAt(0, Math.min(end, MAX_MARK_BYTES))) ?? NO_BYTES;
  const mark = findMark(first, named, true);
  const encoding = (mark === UNDECIDED ? undefined : mark?.encoding) ?? named ?? 'utf-8';
  const start = count === 0 ? end : yield* findLastLines(input, count, end, encoding);
  for (;;) {
    // Another thread may free bytes at any moment, so the move can still be refused.
    if (input.moveTo(Math.min(Math.max(start, input.oldest()), input.end))) return input.position;
  }
}

/** Gives 0 if it comes to the oldest byte first. */
function* findLastLines(input: TextInput, count: number, end: number, encoding: string): Resumable<number> {
  const unit = unitOf(encoding);
  let left = count;
  // An LF at the very end starts no line, so the search leaves out the last code unit, whole or not.
  let to = (Math.ceil(end / unit) - 1) * unit;
  for (let size = MIN_BLOCK; ; size = Math.min(2 * size, MAX_BLOCK)) {
    const from = Math.max(to - size, Math.ceil(input.oldest() / unit) * unit);
    if (from >= to) return 0;
    const block = yield* input.peekAt(from, to - from);
    if (!block) continue;
    for (let at = block.length; ; ) {
      at = lastIndexOfUnit(block, LF, encoding, at - unit);
      if (at < 0) break;
      if (--left === 0) return from + at + unit;
    }
    to = from;
  }
}
