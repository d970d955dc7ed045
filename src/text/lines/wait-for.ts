import { Decoder } from '../decoder.js';
import type { Resumable, TextInput } from '../input.js';
import { consume, finishRange, readStart } from '../range.js';
import { LineSearch, type WaitForOptions } from './line-search.js';
import { PIECE_BYTES } from './line-splitter.js';

// What is decoded past the match is thrown away, so pieces start small and double.
const FIRST_PIECE_BYTES = 256;
/** After this many bytes without a wait the event loop gets a turn, or a signal could never cancel the search. */
const BYTES_PER_TURN = 1024 * 1024;

/**
 * Reads lines until one matches. It looks ahead of the cursor, and moves it only past lines that it has tried. So
 * the work can be dropped at any wait, and the unfinished line is still there for the next call.
 * @param options They have passed `WAIT_CHECKS`.
 */
export function* waitForLine(
  input: TextInput,
  pattern: RegExp,
  options: WaitForOptions,
): Resumable<RegExpExecArray> {
  const search = new LineSearch(pattern, options);
  while (!search.match) {
    const { encoding } = options;
    const decoder = new Decoder({ encoding, fatal: false }, yield* readStart(input, encoding), search);
    yield* searchUpToGap(input, decoder, search);
  }
  return search.match;
}

/** Returns at a match, or when a lossy cursor has been skipped ahead. */
function* searchUpToGap(input: TextInput, decoder: Decoder, search: LineSearch): Resumable<void> {
  let offset = input.position;
  let turnEnd = offset + BYTES_PER_TURN;
  for (let size = FIRST_PIECE_BYTES; ; size = Math.min(2 * size, PIECE_BYTES)) {
    const { position } = input;
    let bytes: Buffer | null;
    try {
      bytes = yield* input.peekAhead(offset, size);
    } catch (error) {
      // A line that ends in CR was waiting for the next character. After a failure none will come.
      if (input.failed && input.position === position) search.interrupt();
      if (!search.match) throw error;
      return consume(input, decoder, search.triedTo);
    }
    if (input.position !== position) return search.interrupt();
    if (!bytes) return yield* searchLastLine(input, decoder, search, offset);

    offset += bytes.length;
    try {
      decoder.write(bytes);
    } finally {
      consume(input, decoder, search.triedTo);
    }
    if (search.match) return;

    const caughtUp = offset >= input.stored();
    if (caughtUp) search.tryUnfinished();
    // A line that is left unread keeps its room in a window. A long one would stop the writer before its end.
    if (search.match || !input.canLeaveUnread(offset)) consume(input, decoder);
    if (search.match) return;

    if (!caughtUp && offset >= turnEnd) yield* input.nextTurn();
    if (caughtUp || offset >= turnEnd) turnEnd = offset + BYTES_PER_TURN;
  }
}

function* searchLastLine(
  input: TextInput,
  decoder: Decoder,
  search: LineSearch,
  end: number,
): Resumable<void> {
  yield* finishRange(input, decoder, end);
  // The last character can end a line that ends in CR, and is then left for the next call.
  if (search.match) return consume(input, decoder, search.triedTo);
  search.end();
  consume(input, decoder, end);
  if (!search.match) throw search.notFoundError();
}
