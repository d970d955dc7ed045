// Says that it is ready, waits for stdin to end, and writes the stream as fast as the pipe takes it.
import { readFileSync, writeSync } from 'node:fs';
import { chunkSupply } from './bytes.js';

const nextChunk = chunkSupply(Number(process.argv[2]));
writeSync(2, 'ready\n');
readFileSync(0);
for (let chunk = nextChunk(); chunk !== null; chunk = nextChunk()) {
  for (let at = 0; at < chunk.length; ) at += writeSync(1, chunk, at);
}
