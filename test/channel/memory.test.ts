import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

// Every small buffer gets its ballast from the same channel, so one kind stands for all.
test('closed queues pile up neither in their creator nor in a worker', () => {
  const inWorker = `const { WorkQueue } = require('bytecatcher/queue');
    const { parentPort } = require('node:worker_threads');
    parentPort.on('message', (handle) => {
      WorkQueue.attach(handle).close();
      parentPort.postMessage(0);
    });`;
  const program = `import { Worker } from 'node:worker_threads';
    import { WorkQueue } from 'bytecatcher/queue';
    const worker = new Worker(${JSON.stringify(inWorker)}, { eval: true, execArgv: [] });
    const bytes = Buffer.alloc(8 << 20, 1);
    for (let i = 0; i < 90; i++) {
      const buffer = WorkQueue.create({ capacity: 1, maxItemBytes: 8 << 20 });
      buffer.producer().tryPush(bytes);
      await new Promise((answer) => worker.once('message', answer).postMessage(buffer.share()));
      buffer.close();
    }
    await worker.terminate();
    console.log(process.resourceUsage().maxRSS >> 10);`;
  const peakMiB = execFileSync(process.execPath, ['--input-type=module', '-e', program], {
    encoding: 'utf8',
  });
  // All of them together are 720 MiB.
  expect(Number(peakMiB)).toBeLessThan(500);
});
