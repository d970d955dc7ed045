/*
 * Real threads take turns: only the one that holds the baton runs. Before each operation on shared memory it
 * comes to a *point*, where it looks up who goes next. Mostly that is itself, which costs no system call.
 *
 * All of this state is in shared memory, and belongs to whoever holds the baton.
 */
export const MAX_THREADS = 4;
/** A choice at a point is a thread's number, or this: terminate the running thread. */
export const TERMINATE = MAX_THREADS;
export const NOBODY = -1;

const EXPLORER = MAX_THREADS;
const MAX_POINTS = 10_000;

// What a thread is doing.
const ABSENT = 0;
const READY = 1;
const BLOCKED = 2;
const LINED_UP = 3;

// The header.
const RUN = 0;
const RACING = 1;
const FAILED = 2;
const POINTS = 3;
const ACCESSES = 4;
const WAITERS = 5;
const RANDOM = 6;
const SWITCH_ONE_IN = 7;
const NARRATING = 8;

const LENGTHS = {
  header: 16,
  gates: MAX_THREADS + 1,
  states: MAX_THREADS,
  // For each point. The plan has a choice plus 1, or 0 for the default.
  plan: MAX_POINTS,
  running: MAX_POINTS,
  options: MAX_POINTS,
  chosen: MAX_POINTS,
  firstAccess: MAX_POINTS + 1,
  // Twice a location, plus 1 if it was changed.
  accesses: 64 * MAX_POINTS,
  waiterThread: MAX_POINTS,
  waiterLocation: MAX_POINTS,
};

const WOKEN = -1;

/** Locations from 0 are the scheduler's own. Each buffer has a block after those, with one for each word. */
export const BLOCK = 2 ** 19;
const QUEUE = 2 ** 29;
export const inboxOf = (thread) => thread;
export const exitOf = (thread) => MAX_THREADS + thread;
export const FILES = 2 * MAX_THREADS;

/** Unwinds a thread that was terminated, or whose run has failed. Every later operation throws it again. */
export const STOPPED = new Error('The explorer stopped this thread');

/** The running thread goes on if it can, and otherwise the first that can. */
export function defaultChoice(running, options) {
  return running === NOBODY ? 31 - Math.clz32(options & -options) : running;
}

export class Scheduler {
  stopped = false;
  /** Called just before this thread is terminated. Without it, it never is. */
  onTerminate;
  onFailure;

  constructor(memory, me = EXPLORER) {
    this.me = me;
    let offset = 0;
    for (const [name, length] of Object.entries(LENGTHS)) {
      this[name] = new Int32Array(memory, offset, length);
      offset += length * 4;
    }
  }

  static allocate() {
    return new SharedArrayBuffer(4 * Object.values(LENGTHS).reduce((sum, length) => sum + length));
  }

  get run() {
    return this.header[RUN];
  }

  get point() {
    return this.header[POINTS] - 1;
  }

  get failed() {
    return this.header[FAILED] === 1;
  }

  get narrating() {
    return this.header[NARRATING] === 1 && this.header[RACING] === 1;
  }

  /** For the explorer: plays one run, and returns what happened at each point. */
  play({ schedule = [], seed = 0, switchOneIn = 0, narrate = false }, patience) {
    const { header, plan } = this;
    header.fill(0, RUN + 1);
    header[RUN]++;
    header[RANDOM] = seed;
    header[SWITCH_ONE_IN] = switchOneIn;
    header[NARRATING] = narrate ? 1 : 0;
    for (const [point, choice] of schedule) plan[point] = choice + 1;
    this.states[0] = READY;
    this.#wake(0);
    if (!this.awaitTurn(patience)) throw new Error('A thread runs on without touching shared memory.');
    for (const [point] of schedule) plan[point] = 0;
    const length = header[POINTS];
    this.firstAccess[length] = header[ACCESSES];
    return {
      running: this.running.slice(0, length),
      options: this.options.slice(0, length),
      chosen: this.chosen.slice(0, length),
      firstAccess: this.firstAccess.slice(0, length + 1),
      accesses: this.accesses.slice(0, header[ACCESSES]),
    };
  }

  awaitTurn(patience = Infinity) {
    while (Atomics.exchange(this.gates, this.me, 0) === 0) {
      if (Atomics.wait(this.gates, this.me, 0, patience) === 'timed-out') return false;
    }
    return true;
  }

  admit(thread) {
    this.states[thread] = READY;
  }

  /** Until every thread has called this, there is only one schedule. */
  lineUp() {
    const { states } = this;
    states[this.me] = LINED_UP;
    if (!states.includes(READY)) {
      this.header[RACING] = 1;
      for (const [thread, state] of states.entries()) if (state === LINED_UP) states[thread] = READY;
    }
    this.#switchTo(this.#choose(NOBODY, false));
  }

  /**
   * The point before an operation. To be terminated before a load is the same, for every other thread, as to be
   * terminated after it. So that is a choice only if the operation `matters` to them.
   */
  step(matters) {
    if (this.stopped) throw STOPPED;
    if (this.header[RACING] === 0) return;
    const choice = this.#choose(this.me, matters && this.onTerminate !== undefined);
    if (choice !== TERMINATE) {
      this.#switchTo(choice);
      return;
    }
    this.onTerminate();
    this.stopped = true;
    throw STOPPED;
  }

  touch(location, changed) {
    if (this.header[RACING] === 1) this.accesses[this.header[ACCESSES]++] = 2 * location + (changed ? 1 : 0);
  }

  /** Returns a number for `isWoken`. */
  enqueue(location) {
    const waiter = this.header[WAITERS]++;
    this.waiterThread[waiter] = this.me;
    this.waiterLocation[waiter] = location;
    this.touch(QUEUE + location, true);
    return waiter;
  }

  isWoken(waiter) {
    return this.waiterLocation[waiter] === WOKEN;
  }

  notify(location, count = Infinity) {
    let woken = 0;
    for (let waiter = 0; waiter < this.header[WAITERS] && woken < count; waiter++) {
      if (this.waiterLocation[waiter] !== location) continue;
      const thread = this.waiterThread[waiter];
      this.waiterLocation[waiter] = WOKEN;
      if (this.states[thread] === BLOCKED) this.states[thread] = READY;
      this.touch(inboxOf(thread), true);
      woken++;
    }
    this.touch(QUEUE + location, woken > 0);
    return woken;
  }

  /** Lets others run until one of this thread's waiters is woken. */
  block() {
    this.touch(inboxOf(this.me), false);
    this.states[this.me] = BLOCKED;
    this.#switchTo(this.#choose(NOBODY, false));
    this.touch(inboxOf(this.me), false);
  }

  /** The first failure counts. Each thread then unwinds in turn. */
  fail(message) {
    if (!this.failed) this.onFailure(message);
    this.header[FAILED] = 1;
    this.stopped = true;
  }

  /** Gives the baton away for the rest of the run. */
  leave() {
    this.states[this.me] = ABSENT;
    const isPresent = (state) => state !== ABSENT;
    if (!this.states.some(isPresent)) {
      this.#wake(EXPLORER);
      return;
    }
    const next = this.failed ? NOBODY : this.#choose(NOBODY, false);
    this.#wake(this.failed ? this.states.findIndex(isPresent) : next);
  }

  #choose(running, mortal) {
    const { header, states } = this;
    let options = mortal ? 1 << TERMINATE : 0;
    for (let thread = 0; thread < MAX_THREADS; thread++) if (states[thread] === READY) options |= 1 << thread;
    if (options === 0) return this.#giveUp('Deadlock: every thread waits, and none is left to wake another.');
    if (header[RACING] === 0) return defaultChoice(running, options);
    const point = header[POINTS];
    if (point === MAX_POINTS) return this.#giveUp(`Livelock: no end after ${MAX_POINTS} steps.`);
    let choice = this.plan[point] - 1;
    if (choice === NOBODY) {
      choice = header[SWITCH_ONE_IN] > 0 ? this.#draw(running, options) : defaultChoice(running, options);
    }
    if ((options & (1 << choice)) === 0) return this.#giveUp(`The schedule does not fit at step ${point}.`);
    header[POINTS]++;
    this.running[point] = running;
    this.options[point] = options;
    this.chosen[point] = choice;
    this.firstAccess[point] = header[ACCESSES];
    return choice;
  }

  #draw(running, options) {
    if (options & (1 << TERMINATE) && this.#random(24) === 0) return TERMINATE;
    if (running !== NOBODY && this.#random(this.header[SWITCH_ONE_IN]) !== 0) return running;
    for (;;) {
      const thread = this.#random(MAX_THREADS);
      if (options & (1 << thread)) return thread;
    }
  }

  #random(below) {
    this.header[RANDOM] = Math.imul(this.header[RANDOM], 1664525) + 1013904223;
    return Math.floor(((this.header[RANDOM] >>> 0) / 2 ** 32) * below);
  }

  #giveUp(message) {
    this.fail(message);
    return this.me;
  }

  #switchTo(thread) {
    if (thread !== this.me) {
      this.#wake(thread);
      this.awaitTurn();
    }
    this.stopped ||= this.failed;
    if (this.stopped) throw STOPPED;
  }

  #wake(thread) {
    Atomics.store(this.gates, thread, 1);
    Atomics.notify(this.gates, thread);
  }
}
