import { parentPort, workerData } from 'node:worker_threads';

const jobs = await import(workerData);
parentPort.on('message', async ({ name, data }) => parentPort.postMessage(await jobs[name](data)));
parentPort.postMessage('ready');
