import { Worker } from 'node:worker_threads';

const MAIN = new URL('./thread-main.js', import.meta.url);

/**
 * Runs the export `name` of the JavaScript module at `url` in a real worker, with `data` as its argument.
 * `result` is what it returns, once the worker has exited by itself. It rejects if the worker throws, and is
 * `undefined` if the worker stops early. `worker` delivers the messages that the job posts.
 */
export function inWorker(url, name, data) {
  const { port1, port2 } = new MessageChannel();
  const workerData = { url: String(url), name, data, port: port2 };
  const worker = new Worker(MAIN, { workerData, transferList: [port2] });
  const returned = new Promise((resolve) => port1.once('message', resolve).once('close', () => resolve()));
  const result = new Promise((resolve, reject) => {
    worker.once('error', reject).once('exit', () => resolve(returned));
  });
  return { worker, result };
}
