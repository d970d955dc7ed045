import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const MAIN = new URL('./lane-main.js', import.meta.url);
const ROUND_LIMIT_MS = 120_000;
const STREAM_ITER = '--experimental-stream-iter';

/** One contender's own process, so that heaps, compiled code and peak memory do not mix. */
export class Lane {
  #child;
  #exited;

  constructor(row, contender, { profile }) {
    const execArgv = ['--no-warnings'];
    if (process.allowedNodeEnvironmentFlags.has(STREAM_ITER)) execArgv.push(STREAM_ITER);
    if (profile) {
      const directory = new URL(`../profiles/${row.name}/${contender.name.replace(/\W+/g, '-')}`, MAIN);
      execArgv.push('--cpu-prof', `--cpu-prof-dir=${fileURLToPath(directory)}`);
    }
    this.#child = fork(MAIN, [row.module, row.name, contender.name], { execArgv });
    this.#exited = once(this.#child, 'exit');
  }

  /** Resolves to `{ ms, peakBytes }`. The peak is the process's so far, with all its threads. */
  async run(round) {
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), ROUND_LIMIT_MS);
    this.#child.send(round, () => {});
    const [reply] = await Promise.race([once(this.#child, 'message'), this.#exited.then(() => [])]);
    clearTimeout(timer);
    if (reply) return reply;
    if (this.#child.killed) throw new Error(`a round took over ${ROUND_LIMIT_MS / 1000} s`);
    throw new Error(`its process ended with ${this.#child.signalCode ?? `code ${this.#child.exitCode}`}`);
  }

  async close() {
    if (this.#child.connected) this.#child.disconnect();
    await this.#exited;
  }
}
