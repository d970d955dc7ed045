import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { chunkSupply } from './bytes.js';

const CHILD_MAIN = fileURLToPath(new URL('./child-main.js', import.meta.url));

export function readableOf(nextChunk) {
  return new Readable({
    read() {
      this.push(nextChunk());
    },
  });
}

// A source is made off the clock, and gives the function that starts it.

export const fromMemory = (chunkSize) => (size) => {
  const nextChunk = chunkSupply(size, chunkSize);
  return () => readableOf(nextChunk);
};

export async function fromChild(size) {
  const child = spawn(process.execPath, [CHILD_MAIN, size]);
  await once(child.stderr, 'data');
  return () => {
    child.stdin.end();
    return child;
  };
}

/** The peers take a stream, not a child. */
export const streamOf = (source) => source.stdout ?? source;

/** Joins chunks into buffers of at least `size` bytes, for the peers that pay by the chunk. */
export function batches(stream, size, highWaterMark = 2) {
  const output = new Readable({ objectMode: true, highWaterMark, read: () => stream.resume() });
  let chunks = [];
  let length = 0;
  const flush = () => {
    const batch = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, length);
    chunks = [];
    length = 0;
    if (!output.push(batch)) stream.pause();
  };
  stream.pause().on('data', (chunk) => {
    chunks.push(chunk);
    length += chunk.length;
    if (length >= size) flush();
  });
  stream
    .on('error', (error) => output.destroy(error))
    .on('end', () => {
      if (length > 0) flush();
      output.push(null);
    });
  return output;
}

/** A balanced tree, so that a chunk passes the fewest tees on its way to a branch. */
export function teeInto(stream, count) {
  const branches = [stream];
  while (branches.length < count) branches.push(...branches.shift().tee());
  return branches;
}
