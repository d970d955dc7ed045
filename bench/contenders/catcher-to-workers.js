import { Catcher } from 'bytecatcher';
import { checkChunks, checkFor, checkReads, READ } from '../workloads/bytes.js';
import { crewFor } from '../workloads/crew.js';

/** `how` is `'borrow'`, `'iterate'`, or the size of each `readSync`. A catcher is shared as it is. */
export const sharedCatcher = (options, how = READ) => ({
  name: 'Catcher',
  role: 'ours',
  crew: crewFor(import.meta.url),
  async send(stream, workers, round) {
    const catcher = stream instanceof Catcher ? stream : Catcher.from(stream, options);
    const jobs = workers.map((worker) => worker.run(readCatcher, { handle: catcher.share(), round, how }));
    return Promise.all(jobs).finally(() => catcher.close());
  },
});

export async function readCatcher({ handle, round, how }) {
  const catcher = Catcher.attach(handle);
  const cursor = catcher.cursor();
  const read = how === 'borrow' ? checkBorrowed : how === 'iterate' ? checkChunks : checkReads;
  const result = await read(cursor, round, how);
  catcher.close();
  return result;
}

function checkBorrowed(cursor, round) {
  const check = checkFor(round);
  for (let view = cursor.borrowChunkSync(); view; view = cursor.borrowChunkSync()) check.take(view);
  return check.finish();
}
