// Each job goes to a worker that is idle right now. If none is, the main thread does the job itself, so no job
// ever waits in a queue.
import { scryptSync } from 'node:crypto';
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { Handoff } from 'bytecatcher/queue';

const run = (job) => scryptSync(job, 'salt', 32, { cost: 2048 });

if (isMainThread) {
  const handoff = Handoff.create({ maxReceivers: 2, maxItemBytes: 64 });
  const counts = Array.from({ length: 2 }, async () => {
    const worker = new Worker(new URL(import.meta.url), { workerData: handoff.share() });
    const [count] = await once(worker, 'message');
    return count;
  });

  const sender = handoff.sender();
  let here = 0;
  for (let id = 0; id < 60; id++) {
    const job = Buffer.from(`password ${id}`);
    if (sender.offer(job)) {
      sender.wakeAll();
    } else {
      run(job);
      here++;
    }
  }
  await sender.end();

  const [first, second] = await Promise.all(counts);
  console.log(`${here + first + second} jobs done: ${here} here, ${first + second} in workers`);
} else {
  const receiver = Handoff.attach(workerData).receiver();
  let count = 0;
  for (let job = receiver.receiveSync(); job !== null; job = receiver.receiveSync()) {
    run(job);
    count++;
  }
  parentPort.postMessage(count);
}
