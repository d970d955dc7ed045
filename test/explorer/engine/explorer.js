import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { compile, readSources } from './compile.js';
import { format, scheduleOf } from './schedule.js';
import { MAX_THREADS, Scheduler } from './scheduler.js';

const THREAD = new URL('./thread.js', import.meta.url);
const SCENARIOS = new URL('../scenarios/index.js', import.meta.url);
const PATIENCE_MS = 50_000;

/** A run that went wrong, and how to see it again. */
export class RaceFound extends Error {
  constructor(scenario, schedule, failure) {
    super(`${failure}\n\nReplay it: npm run explore -- ${scenario} --replay ${format(schedule)}`);
    Object.assign(this, { name: 'RaceFound', scenario, schedule, failure });
  }
}

/** Plays scenarios on a set of workers, one schedule at a time. It blocks its thread meanwhile. */
export class Explorer {
  /** What `main` put into `seen`, for each different run so far. */
  outcomes = new Set();
  runs = 0;
  #scheduler;
  #workers = [];
  #ports = [];
  #scenario;

  static async start({ sources = readSources(), scenarios = SCENARIOS } = {}) {
    const explorer = new Explorer();
    await explorer.#start(await compile(sources), String(scenarios));
    return explorer;
  }

  async stop() {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }

  /** Plays one run and returns its trace, or throws `RaceFound`. */
  play(scenario, plan) {
    const { trace, failure } = this.#play(scenario, plan);
    if (failure) throw new RaceFound(scenario, scheduleOf(trace), failure);
    return trace;
  }

  /** Plays one schedule, and describes each step. */
  replay(scenario, schedule) {
    const { lines, failure } = this.#play(scenario, { schedule, narrate: true });
    lines.sort((a, b) => a.point - b.point);
    return { steps: lines.map(({ point, line }) => `${String(point).padStart(5)}  ${line}`), failure };
  }

  #play(name, plan) {
    if (name !== this.#scenario) this.#ports[0].postMessage({ name, role: 'main' });
    this.#scenario = name;
    this.runs++;
    const run = { trace: this.#scheduler.play(plan, PATIENCE_MS), lines: [], failure: undefined };
    for (const port of this.#ports) {
      for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) {
        const { message } = next;
        if (message.line) run.lines.push(message);
        if (message.outcome) this.outcomes.add(message.outcome);
        run.failure ??= message.failure;
      }
    }
    return run;
  }

  async #start(modules, scenarios) {
    const memory = Scheduler.allocate();
    this.#scheduler = new Scheduler(memory);
    // Thread 0 has a port to each of the others.
    const links = Array.from({ length: MAX_THREADS }, () => new MessageChannel());
    const started = links.map((link, me) => {
      const { port1, port2: explorer } = new MessageChannel();
      const ports = me === 0 ? links.map((other) => other.port1) : [link.port2];
      const workerData = { me, memory, modules, scenarios, explorer, ports };
      const worker = new Worker(THREAD, { workerData, transferList: [explorer, ...ports], execArgv: [] });
      this.#workers.push(worker);
      this.#ports.push(port1);
      return Promise.race([once(port1, 'message'), once(worker, 'exit')]);
    });
    await Promise.all(started).catch(async (error) => {
      await this.stop();
      throw error;
    });
  }
}
