// A worker counts primes and publishes its progress a great many times. The main thread shows only the newest
// report, at its own pace, and never slows the worker down.
import { setTimeout } from 'node:timers/promises';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { Latest } from 'bytecatcher/latest';

const LIMIT = 1_000_000;

function isPrime(number) {
  for (let divisor = 2; divisor * divisor <= number; divisor++) if (number % divisor === 0) return false;
  return true;
}

if (isMainThread) {
  const progress = Latest.create({ maxItemBytes: 4 });
  new Worker(new URL(import.meta.url), { workerData: progress.share() });

  for await (const { value, version } of progress.reader()) {
    console.log(`${value.readUInt32LE()} primes up to ${version}`);
    await setTimeout(50);
  }
} else {
  const writer = Latest.attach(workerData).writer();
  const report = Buffer.alloc(4);
  for (let number = 2, primes = 0; number <= LIMIT; number++) {
    if (isPrime(number)) report.writeUInt32LE(++primes);
    writer.publish(report, number);
  }
  await writer.end();
}
