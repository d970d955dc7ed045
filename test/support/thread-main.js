import { workerData } from 'node:worker_threads';

const { url, name, data, port } = workerData;
const jobs = await import(url);
port.postMessage(await jobs[name](data));
