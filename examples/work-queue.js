// Three workers share 100 compression jobs. Each takes the next job when it is free, and the producer waits
// while eight are queued.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { gzipSync } from 'node:zlib';
import { WorkQueue } from 'bytecatcher/queue';

if (isMainThread) {
  const queue = WorkQueue.create({ capacity: 8, maxItemBytes: 32 * 1024, codec: 'structured' });
  const reports = Array.from({ length: 3 }, async () => {
    const worker = new Worker(new URL(import.meta.url), { workerData: queue.share() });
    const [report] = await once(worker, 'message');
    return report;
  });

  const producer = queue.producer();
  for (let id = 0; id < 100; id++) await producer.push({ id, text: `line of file ${id}\n`.repeat(1000) });
  await producer.end();

  const results = (await Promise.all(reports)).flat();
  console.log(`${results.length} results for ${new Set(results.map(({ id }) => id)).size} jobs`);
  console.log(`compressed to ${results.reduce((sum, { size }) => sum + size, 0)} bytes`);
} else {
  const results = [];
  for await (const { id, text } of WorkQueue.attach(workerData).consumer()) {
    results.push({ id, size: gzipSync(text).length });
  }
  parentPort.postMessage(results);
}
