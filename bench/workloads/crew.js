import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { keptAcrossRounds, times } from './round.js';

const MAIN = new URL('./crew-main.js', import.meta.url);

async function startWorker(module) {
  const worker = new Worker(MAIN, { workerData: module });
  await once(worker, 'message');
  return {
    /** Runs `job`, which the module exports, and resolves to what it returns. */
    async run(job, data, transfer) {
      worker.postMessage({ name: job.name, data }, transfer);
      return (await once(worker, 'message'))[0];
    },
  };
}

/** Gives a function from a count to that many workers, which have loaded `module` and stay for every round. */
export function crewFor(module) {
  return keptAcrossRounds((count) => Promise.all(times(count, () => startWorker(module))));
}
