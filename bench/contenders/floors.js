// Not alternatives, but the part of a row's work that no buffer can avoid. They show how much is left to gain.
import { checkReads, chunkSupply, PERIOD } from '../workloads/bytes.js';
import { crewFor } from '../workloads/crew.js';
import { keptAcrossRounds, times } from '../workloads/round.js';
import { streamOf } from '../workloads/sources.js';

export const keptInAnArray = {
  name: 'chunks kept in an array',
  role: 'aside',
  split(source, count) {
    const chunks = streamOf(source).toArray();
    const replay = async function* () {
      yield await chunks;
    };
    return { branches: times(count, replay) };
  },
};

const onePeriod = keptAcrossRounds(() => {
  const memory = Buffer.from(new SharedArrayBuffer(PERIOD));
  const nextChunk = chunkSupply(PERIOD);
  for (let at = 0; at < PERIOD; ) at += nextChunk().copy(memory, at);
  return memory.buffer;
});

/** The stream repeats, so workers can read all of it from memory that was filled before the clock. */
export const copiesAlone = {
  name: "the workers' copies alone",
  role: 'aside',
  crew: crewFor(import.meta.url),
  send: (_stream, workers, round) =>
    Promise.all(workers.map((worker) => worker.run(readPeriods, { memory: onePeriod(), round }))),
};

export function readPeriods({ memory, round }) {
  let position = 0;
  const readSync = (into) => {
    const count = Math.min(into.length, round.size - position);
    if (count > 0) into.fill(new Uint8Array(memory, position % PERIOD, count), 0, count);
    position += count;
    return count;
  };
  checkReads({ readSync }, round);
}
