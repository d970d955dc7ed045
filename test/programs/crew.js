import { parentPort } from 'node:worker_threads';
import { Catcher } from 'bytecatcher';
import { inWorker } from '../support/threads.js';
import { whenSettled } from './patience.js';
import { roam } from './roam.js';

/** Workers that serve one case after another, as starting one takes longer than a case. */
export class Crew {
  #members;

  constructor(size) {
    this.#members = Array.from({ length: size }, () => inWorker(import.meta.url, 'serve'));
  }

  /** Has a worker attach `handle` and roam it. */
  roam(member, handle, plan) {
    const { worker, result } = this.#members[member];
    worker.postMessage({ handle, plan });
    const answer = new Promise((resolve, reject) => {
      worker.once('message', ({ value, error }) => (error ? reject(error) : resolve(value)));
    });
    return Promise.race([answer, result]);
  }

  /** Resolves once every worker is ready. */
  ready() {
    return Promise.all(this.#members.map((_, member) => this.roam(member)));
  }

  dismiss() {
    return Promise.all(this.#members.map(({ worker }) => worker.terminate()));
  }
}

export function serve() {
  parentPort.on('message', async ({ handle, plan }) => {
    const catcher = handle && Catcher.attach(handle);
    const outcome = catcher ? await whenSettled(roam(catcher, plan)) : {};
    catcher?.close();
    parentPort.postMessage(outcome);
  });
}
