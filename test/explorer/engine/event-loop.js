import { inboxOf } from './scheduler.js';

/**
 * A wait or timer of up to this many ms may expire at any step. A longer one never does, so that polling cannot
 * make up for a missed wake-up.
 */
export const BRIEF = 1;

/** A thread's event loop and clock for one run. Promises are real; all that comes from outside is scheduled. */
export class EventLoop {
  now = 0;
  exitListeners = [];
  #waits = [];
  #timers = new Set();

  constructor(scheduler) {
    this.scheduler = scheduler;
  }

  /** Resolves when `location` is notified. */
  wait(location, keepsAlive) {
    const waiter = this.scheduler.enqueue(location);
    return new Promise((resolve) => this.#waits.push({ waiter, resolve, keepsAlive }));
  }

  setTimer(callback, delay) {
    const keeping = (keepsAlive) => () => Object.assign(timer, { keepsAlive });
    const timer = { callback, delay, due: this.now + delay, ref: keeping(true), unref: keeping(false) };
    this.#timers.add(timer);
    return timer.ref();
  }

  clearTimer(timer) {
    this.#timers.delete(timer);
  }

  /** Turns until nothing keeps the thread alive. */
  async run() {
    const { scheduler } = this;
    for (;;) {
      await microtasks();
      scheduler.step(true);
      scheduler.touch(inboxOf(scheduler.me), false);
      const woken = this.#waits.findIndex(({ waiter }) => scheduler.isWoken(waiter));
      const timer = [...this.#timers].find(({ delay }) => delay <= BRIEF);
      if (woken >= 0) this.#waits.splice(woken, 1)[0].resolve('ok');
      else if (![...this.#waits, ...this.#timers].some(({ keepsAlive }) => keepsAlive)) return;
      else if (timer) this.#fire(timer);
      else scheduler.block();
    }
  }

  #fire(timer) {
    this.#timers.delete(timer);
    this.now = Math.max(this.now, timer.due);
    timer.callback();
  }
}

/** A tick that is queued from a microtask comes after all microtasks. */
async function microtasks() {
  await undefined;
  await new Promise((resolve) => process.nextTick(resolve));
}
