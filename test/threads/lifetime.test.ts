import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Latest } from 'bytecatcher/latest';
import { expect, onTestFinished, test } from 'vitest';

test('a worker that uses both builds runs on, and each closes its readers at the exit', async () => {
  using latest = Latest.create({ maxItemBytes: 8, maxReaders: 2 });
  const program = `import('bytecatcher/latest').then((esm) => {
    const { workerData } = require('node:worker_threads');
    globalThis.kept = [esm, require('bytecatcher/latest')].map(({ Latest }) => Latest.attach(workerData).reader());
  });`;
  const worker = new Worker(program, { eval: true, workerData: latest.share() });
  onTestFinished(() => worker.terminate());
  expect(await once(worker, 'exit')).toEqual([0]);
  expect(() => [latest.reader(), latest.reader()]).not.toThrow();
});
