import { toFailure } from '../errors.js';
import { cutTo, fromPlainError, toPlainError } from '../plain-error.js';
import type { Words } from './words.js';

// A note is a failure as JSON in shared memory. The state is one of these, or the note's offset plus NOTED.
const OPEN = 0;
const ENDED = 1;
const FAILED_WITHOUT_NOTE = 2;
const NOTED = 3;

const STATE = 0;
const NOTES_USED = 1;

const NOTE_HEADER = 4;

/**
 * How a stream finished: not yet, cleanly, or with a failure. Any thread may settle it, and the first wins.
 * The thread that fails it keeps the very error; the others get a copy.
 */
export class Outcome {
  /** How many words it uses. */
  static readonly WORDS = 2;
  /** A size for `notes` that suits errors without a child's stderr. Longer texts are cut to fit. */
  static readonly NOTE_BYTES = 8192;

  private error: Error | undefined;

  /** @param notes Shared bytes that carry a failure to other threads. Left out while there are none. */
  constructor(
    private readonly words: Words,
    private readonly at: number,
    private notes?: Buffer,
  ) {}

  get settled(): boolean {
    return this.words.load(this.at + STATE) !== OPEN;
  }

  get failure(): Error | undefined {
    const state = this.words.load(this.at + STATE);
    if (state === OPEN || state === ENDED) return undefined;
    this.error ??= this.readNote(state);
    return this.error;
  }

  /** Says whether this call settled the outcome. */
  end(): boolean {
    return this.words.replace(this.at + STATE, OPEN, ENDED);
  }

  /** Says whether this call settled the outcome. */
  fail(reason: unknown): boolean {
    if (this.settled) return false;
    const error = toFailure(reason);
    // The note is whole before the state points to it, so a thread that stops midway leaves the outcome open.
    if (!this.words.replace(this.at + STATE, OPEN, this.writeNote(error))) return false;
    this.error = error;
    return true;
  }

  /** Supplies `notes` to an outcome made without them, before another thread can see it. */
  share(notes: Buffer): void {
    this.notes = notes;
    if (this.error) this.words.store(this.at + STATE, this.writeNote(this.error));
  }

  /** Lets go of the notes, unless a failure may yet come through them. */
  drop(): void {
    if (!this.settled) return;
    this.error = this.failure;
    this.notes = undefined;
  }

  private writeNote(error: Error): number {
    if (!this.notes) return FAILED_WITHOUT_NOTE;
    // Half the space each, so that two threads that fail at once both have room.
    const text = encode(error, this.notes.length / 2 - NOTE_HEADER);
    if (!text) return FAILED_WITHOUT_NOTE;
    const size = NOTE_HEADER + text.length;
    const start = this.words.add(this.at + NOTES_USED, size) - size;
    if (start + size > this.notes.length) return FAILED_WITHOUT_NOTE;
    this.notes.writeUInt32LE(text.length, start);
    this.notes.set(text, start + NOTE_HEADER);
    return start + NOTED;
  }

  private readNote(state: number): Error {
    if (!this.notes || state === FAILED_WITHOUT_NOTE) return toFailure(undefined);
    const start = state - NOTED + NOTE_HEADER;
    const length = this.notes.readUInt32LE(start - NOTE_HEADER);
    return fromPlainError(JSON.parse(this.notes.toString('utf8', start, start + length)));
  }
}

function encode(error: Error, maxBytes: number): Buffer | undefined {
  for (let maxChars = maxBytes; maxChars >= 16; maxChars >>= 1) {
    const text = Buffer.from(JSON.stringify(toPlainError(error, cutTo(maxChars))));
    if (text.length <= maxBytes) return text;
  }
  return undefined;
}
