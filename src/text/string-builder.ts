import { constants } from 'node:buffer';
import { CatcherError } from '../errors.js';

const MAX_PARTS = 1024;
const MAX_HEAP_LENGTH = 16 * 1024 * 1024;

/**
 * Joins pieces into a string without filling the JavaScript heap, so that a text that grows past its limit is an
 * error and not the end of the process. Plain `+=` costs some 32 bytes for each piece, however short.
 */
export class StringBuilder {
  length = 0;
  private outsideHeap = '';
  private inHeap = '';
  private parts: string[] = [];

  append(text: string): void {
    if (text === '') return;
    this.length += text.length;
    if (this.length > constants.MAX_STRING_LENGTH) throw textTooLongError();
    this.parts.push(text);
    const heapIsFull = this.length - this.outsideHeap.length > MAX_HEAP_LENGTH;
    if (!heapIsFull && this.parts.length < MAX_PARTS) return;
    this.inHeap += this.parts.join('');
    this.parts = [];
    if (!heapIsFull) return;
    // Node keeps a long string outside the heap if it is made from a Buffer in one of these two encodings.
    const encoding = /[\u0100-\uffff]/.test(this.inHeap) ? 'utf16le' : 'latin1';
    this.outsideHeap += Buffer.from(this.inHeap, encoding).toString(encoding);
    this.inHeap = '';
  }

  /** Gives the string, and starts again. */
  take(): string {
    let text = this.outsideHeap + this.inHeap;
    for (const part of this.parts) text += part;
    this.length = 0;
    this.outsideHeap = this.inHeap = '';
    this.parts = [];
    return text;
  }
}

export function textTooLongError(): CatcherError {
  const limit = constants.MAX_STRING_LENGTH;
  return new CatcherError(
    'ERR_TOO_LONG',
    `The text is longer than the longest possible string, ${limit} characters. ` +
      'Read it with lines(), or in parts with the cursor options start and length.',
    { limit },
  );
}
