import { Catcher } from 'bytecatcher';
import { checkReads } from '../workloads/bytes.js';
import { crewFor } from '../workloads/crew.js';

export const sharedCatcher = (options, name = 'Catcher') => ({
  name,
  role: 'ours',
  crew: crewFor(import.meta.url),
  async send(stream, workers, round) {
    const catcher = Catcher.from(stream, options);
    await Promise.all(workers.map((worker) => worker.run(readCatcher, { handle: catcher.share(), round })));
    catcher.close();
  },
});

export function readCatcher({ handle, round }) {
  const catcher = Catcher.attach(handle);
  checkReads(catcher.cursor(), round);
  catcher.close();
}
