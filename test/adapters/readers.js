import { Bell } from '../../src/threads/bell.js';
import { CallQueue } from '../../src/threads/call-queue.js';
import { pieces } from '../support/bytes.js';

/** A `ChunkReader` that a test feeds. Like a cursor with large records, it may give more than `maxBytes`. */
export function manualReader() {
  const queue = [];
  const bell = Bell.local();
  const add = (entry) => {
    queue.push(entry);
    bell.ring();
  };
  let taken = 0;
  let waiting = false;
  return {
    calls: new CallQueue(bell),
    closed: false,
    stopped: false,
    reads: 0,
    give: (data) => add(typeof data === 'string' ? Buffer.from(data, 'latin1') : data),
    end: () => add(null),
    fail: add,
    readChunk() {
      if (!waiting) this.reads++;
      if (this.closed) throw new Error('The reader is closed');
      waiting = taken === queue.length;
      if (queue[taken] instanceof Error) throw queue[taken];
      return queue[taken] && queue[taken++];
    },
    read(into) {
      const chunk = this.readChunk();
      if (!chunk) return chunk === null ? 0 : undefined;
      if (chunk.length > into.length) queue[--taken] = chunk.subarray(into.length);
      return chunk.copy(into);
    },
    onStop() {},
    close() {
      this.closed = true;
      this.stopped = true;
      bell.ring();
    },
  };
}

/** A reader of `bytes` in pieces of `size`, followed by `error` or the end. */
export function readerOf(bytes, size, { error } = {}) {
  const reader = manualReader();
  for (const piece of pieces(bytes, size)) reader.give(piece);
  if (error) reader.fail(error);
  else reader.end();
  return reader;
}
