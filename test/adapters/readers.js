import { pieces } from '../support/bytes.js';

/** A `ChunkReader` that a test feeds. Like a cursor with large records, it may give more than `maxBytes`. */
export function manualReader(position = 0) {
  const queue = [];
  let wake;
  const add = (entry) => {
    queue.push(entry);
    wake?.();
  };
  let taken = 0;
  return {
    position,
    closed: false,
    reads: 0,
    give: (data) => add(typeof data === 'string' ? Buffer.from(data, 'latin1') : data),
    end: () => add(null),
    fail: add,
    /** Skips a number of bytes, as a lossy cursor does. Give a chunk after it. */
    lose: add,
    async next() {
      this.reads++;
      while (!this.closed && taken === queue.length) {
        await new Promise((resolve) => {
          wake = resolve;
        });
      }
      if (this.closed) throw new Error('The reader is closed');
      if (queue[taken] instanceof Error) throw queue[taken];
      while (typeof queue[taken] === 'number') this.position += queue[taken++];
      this.position += queue[taken]?.length ?? 0;
      return queue[taken] && queue[taken++];
    },
    close() {
      this.closed = true;
      wake?.();
    },
  };
}

/** A reader of `bytes` in pieces of `size`, followed by `error` or the end. */
export function readerOf(bytes, size, { error, position } = {}) {
  const reader = manualReader(position);
  for (const piece of pieces(bytes, size)) reader.give(piece);
  if (error) reader.fail(error);
  else reader.end();
  return reader;
}
