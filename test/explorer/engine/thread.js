import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { receiveMessageOnPort, workerData } from 'node:worker_threads';
import { EventLoop } from './event-loop.js';
import { loadLibrary } from './library.js';
import { exitOf, Scheduler, STOPPED } from './scheduler.js';
import { SharedMemory } from './shared-memory.js';

/** Dropped shared memory puts no pressure on the collector, and would use up the address space. */
const RUNS_PER_COLLECTION = 1000;

/** One worker of the explorer. In each run it plays one role of a scenario; thread 0 plays `main`. */
class Thread {
  constructor({ me, memory, modules, explorer, ports }, scenarios) {
    this.scenarios = scenarios;
    this.explorer = explorer;
    this.ports = ports;
    this.scheduler = new Scheduler(memory, me);
    this.scheduler.onFailure = (failure) => explorer.postMessage({ failure });
    this.memory = new SharedMemory(this);
    this.library = loadLibrary(modules, this);
  }

  async play() {
    const { scheduler } = this;
    scheduler.stopped = scheduler.failed;
    scheduler.onTerminate = undefined;
    this.loop = new EventLoop(scheduler);
    this.memory.reset();
    this.library.reset();
    this.children = 0;
    try {
      if (!scheduler.stopped) await this.#playRole(this.#orders());
    } catch (error) {
      this.fail(error);
    }
    // Whatever is left of a stopped thread's promises runs out here, and not in the next run.
    if (scheduler.stopped) await setImmediate();
    scheduler.leave();
  }

  fail(error) {
    if (!this.scheduler.stopped) this.scheduler.fail(`In ${this.role}: ${error?.stack ?? error}`);
  }

  narrate(operation, detail) {
    const { narrating, point, me } = this.scheduler;
    if (!narrating) return;
    Error.stackTraceLimit = 20;
    const frames = [...new Error().stack.matchAll(/at (?:new |get |set |async )?(\S+) .*\(src\/(\S+)\.ts/g)];
    const callers = frames.filter(([, , file]) => file !== 'threads/words').map(([, name]) => name);
    const where = callers.slice(0, 3).join(' < ');
    const line = `${me} ${this.role.padEnd(9)} ${`${operation} ${detail}`.padEnd(40)} ${where}`;
    this.explorer.postMessage({ point, line: line.trimEnd() });
  }

  #orders() {
    if (this.scheduler.me !== 0) return this.#receive(0);
    this.main = receiveMessageOnPort(this.explorer)?.message ?? this.main;
    return this.main;
  }

  async #playRole({ name, role, data, mortal }) {
    const { scheduler, loop } = this;
    this.name = name;
    this.role = role;
    const seen = [];
    const report = (terminated) => {
      if (scheduler.me === 0) return;
      this.narrate(terminated ? 'is terminated' : 'exits', '');
      this.#send(0, { terminated, seen });
      scheduler.notify(exitOf(scheduler.me));
    };
    if (mortal) scheduler.onTerminate = () => report(true);
    let returned = false;
    const act = async () => {
      await this.scenarios[name][role](this.#toolsFor(seen), data);
      returned = true;
    };
    act().catch((error) => this.fail(error));
    await loop.run();
    if (!returned) throw new Error('The thread exited in the middle of an await, as nothing kept it alive.');
    for (const listener of loop.exitListeners) listener();
    await setImmediate(); // Node reports unhandled rejections.
    if (scheduler.stopped) throw STOPPED;
    if (scheduler.me === 0 && seen.length > 0) this.explorer.postMessage({ outcome: JSON.stringify(seen) });
    report(false);
  }

  /** What a role gets. docs/testing.md describes it. */
  #toolsFor(seen) {
    const { exports, globals, copyBytes } = this.library;
    return {
      ...exports,
      globals,
      seen,
      spawn: (role, data, options) => this.#spawn(role, data, options?.mortal),
      race: (gift) => {
        if (gift !== undefined) this.#send(0, gift);
        this.scheduler.lineUp();
      },
      copy: (source, target = Buffer.alloc(source.length)) => {
        copyBytes(target, 0, source, 0, source.length, true);
        return target;
      },
    };
  }

  #spawn(role, data, mortal) {
    const child = ++this.children;
    this.#send(child, { name: this.name, role, data, mortal });
    this.scheduler.admit(child);
    const receive = () => this.#receive(child);
    return { gift: receive, exit: this.loop.wait(exitOf(child), true).then(receive) };
  }

  #send(to, value) {
    this.ports[to].postMessage({ run: this.scheduler.run, value, numbers: this.memory.numbersIn(value) });
  }

  #receive(from) {
    for (;;) {
      const { run, value, numbers } = receiveMessageOnPort(this.ports[from]).message;
      if (run !== this.scheduler.run) continue; // A failed run left it.
      this.memory.learn(numbers);
      return value;
    }
  }
}

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');
const { scenarios } = await import(workerData.scenarios);
const thread = new Thread(workerData, scenarios);
process.on('unhandledRejection', (error) => thread.fail(error));
process.on('uncaughtException', (error) => thread.fail(error));
workerData.explorer.postMessage('ready');
for (let runs = 1; ; runs++) {
  thread.scheduler.awaitTurn();
  await thread.play();
  if (runs % RUNS_PER_COLLECTION === 0) collectGarbage();
}
