import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { runInThisContext } from 'node:vm';
import { nodeThreads } from '../builtins.js';

// Test runners swap the timers and the clock for fakes that stand still, some of them even inside node:timers.
// The library's own waits must go on, so it takes the real functions when it loads. If the fakes got there
// first, it builds timers from parts that no runner fakes.

type Timers = Pick<
  typeof timers,
  'setTimeout' | 'clearTimeout' | 'setInterval' | 'setImmediate' | 'clearImmediate'
>;
type Task = (...args: unknown[]) => void;

/** A runner's fake has another name than the function that it replaces, or else carries its `clock`. */
function isReal<Owner>(owner: Owner, name: keyof Owner): boolean {
  const candidate = owner[name] as Task;
  return candidate.name === name && !('clock' in candidate);
}

/** A timer made of a timed wait on shared memory, and a message port that keeps the thread alive meanwhile. */
class PortTimer {
  private readonly channel = new (nodeThreads().MessageChannel)();
  private readonly cell = new Int32Array(new SharedArrayBuffer(4));
  private cancelled = false;

  /** @param delay In ms, or 0 for the next turn of the event loop. */
  constructor(
    task: () => void,
    private readonly delay: number,
    repeats = false,
  ) {
    this.channel.port1.on('message', () => {
      if (this.cancelled) return;
      if (repeats) this.start();
      else this.cancel();
      task();
    });
    this.start();
  }

  ref(): this {
    this.channel.port1.ref();
    return this;
  }

  unref(): this {
    this.channel.port1.unref();
    return this;
  }

  cancel(): void {
    this.cancelled = true;
    this.channel.port1.close();
    Atomics.notify(this.cell, 0);
  }

  private async start(): Promise<void> {
    if (this.delay > 0) await Atomics.waitAsync(this.cell, 0, 0, this.delay).value;
    if (!this.cancelled) this.channel.port2.postMessage(0);
  }
}

const portTimers = {
  setTimeout: (task: Task, ms = 1, ...args: unknown[]) => new PortTimer(() => task(...args), Math.max(1, ms)),
  setInterval: (task: Task, ms = 1) => new PortTimer(task, Math.max(1, ms), true),
  setImmediate: (task: Task, ...args: unknown[]) => new PortTimer(() => task(...args), 0),
  clearTimeout: (timer?: PortTimer) => timer?.cancel(),
  clearImmediate: (timer?: PortTimer) => timer?.cancel(),
};

const allReal = Object.keys(portTimers).every((name) => isReal(timers, name as keyof Timers));

/** Of a timer's methods, use only `ref` and `unref`. `clearTimeout` clears an interval too. */
export const { setTimeout, clearTimeout, setInterval, setImmediate, clearImmediate }: Timers = allReal
  ? timers
  : (portTimers as unknown as Timers);

/** Milliseconds on a clock that never goes back. */
export const now: () => number = performance.now.bind(performance);

const settled: Promise<void> = Promise.resolve();

/** Runs `task` in a microtask. */
export function defer(task: () => void): void {
  settled.then(task);
}

/** `process.nextTick`: unlike in `defer`, what `task` throws is an uncaught exception. */
export const nextTick: (task: () => void) => void = findNextTick();

function findNextTick(): (task: () => void) => void {
  if (isReal(process, 'nextTick')) return process.nextTick;
  // Jest runs each test file in a context of its own, with a copy of `process`.
  const original: NodeJS.Process = runInThisContext('process');
  return isReal(original, 'nextTick') ? original.nextTick : setImmediate;
}
