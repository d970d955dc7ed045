import { parentPort } from 'node:worker_threads';

/** Blocks on a word as `Bell.sleep` does, until another thread rings. */
export function sleepOn({ memory, ticket }) {
  parentPort.postMessage('sleeping');
  Atomics.wait(new Int32Array(memory), 0, ticket);
  return 'woken';
}

export function echo(value) {
  return value;
}
