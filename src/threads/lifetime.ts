import { nodeThreads } from '../builtins.js';
import { type Link, List } from '../list.js';
import { defer, setImmediate, setInterval } from './clock.js';

/** The longest delay that a timer takes. Node turns a longer one into 1 ms. */
export const MAX_DELAY: number = 2 ** 31 - 1;

let idleTimer: NodeJS.Timeout | undefined;
let keepAliveCount = 0;

/** Keeps this thread alive until a matching `letExit()`. A pending `Atomics.waitAsync` does not. */
export function keepAlive(): void {
  idleTimer ??= setInterval(() => {}, MAX_DELAY);
  if (keepAliveCount++ === 0) idleTimer.ref();
}

export function letExit(): void {
  if (--keepAliveCount === 0) idleTimer?.unref();
}

const exitTasks = new Set<() => void>();
let listening = false;
let exiting = false;

/** Whether this thread is running its 'exit' listeners, so that its event loop will not turn again. */
export function isExiting(): boolean {
  // Somebody else's listener may come before ours, or ours may not be there yet.
  return exiting || (process as { _exiting?: boolean })._exiting === true;
}

/**
 * Runs `task` when this thread exits or throws, but not when it is terminated. All tasks share one listener.
 * Returns the function that calls it off.
 */
export function onThreadExit(task: () => void): () => void {
  if (!listening) listen();
  exitTasks.add(task);
  return () => void exitTasks.delete(task);
}

/** Marks our listener. Two copies of the package, such as its two builds, would each move theirs last for ever. */
const EXIT_TASKS: symbol = Symbol.for('bytecatcher.exitTasks');

function listen(): void {
  listening = true;
  process.on('exit', Object.assign(runExitTasks, { [EXIT_TASKS]: true }));
  if (nodeThreads().isMainThread) return;
  // A worker's tasks close its readers and writers, which the user's own listeners may still want. So ours goes last.
  process.on('newListener', (event, listener) => {
    if (event !== 'exit' || EXIT_TASKS in listener) return;
    defer(() => process.off('exit', runExitTasks).on('exit', runExitTasks));
  });
}

function runExitTasks(): void {
  exiting = true;
  for (const pending of exitTasks) pending();
}

interface Registration extends Link<Registration> {
  /** Set until it is registered. */
  user: object | undefined;
  readonly task: () => void;
}

const collected = new FinalizationRegistry<() => void>((task) => task());

// Registering with a FinalizationRegistry costs more than all else that a short-lived cursor does, and no clean-up
// could run before the event loop turns anyway. So only objects that are still open by then are registered.
const unregistered = new List<Registration>();
let registering = false;

function registerAll(): void {
  registering = false;
  for (let next = unregistered.first; next; next = unregistered.first) {
    unregistered.remove(next);
    collected.register(next.user as object, next.task, next);
    next.user = undefined;
  }
}

/** Like `onAbandoned`, for what needs no clean-up at a thread's exit. */
export function onCollected(user: object, cleanUp: () => void): () => void {
  const registration: Registration = { user, task: cleanUp, previous: undefined, next: undefined };
  unregistered.push(registration);
  // It must not bring the loop back to life, or a 'beforeExit' listener that opens a cursor would run for ever.
  if (!registering) setImmediate(registerAll).unref();
  registering = true;
  return dismissCollection.bind(undefined, registration);
}

function dismissCollection(registration: Registration): void {
  if (registration.user) unregistered.remove(registration);
  else collected.unregister(registration);
  registration.user = undefined;
}

/**
 * Runs `cleanUp` once if `user` is collected or its worker thread exits. `cleanUp` must not refer to `user`,
 * and nor may another closure made in the same scope. Returns the function that calls it off.
 */
export function onAbandoned(user: object, cleanUp: () => void): () => void {
  // When the main thread exits, no other thread is left to care.
  if (nodeThreads().isMainThread) return onCollected(user, cleanUp);
  const dismiss = (): void => {
    dismissCollected();
    dismissExit();
  };
  const task = (): void => {
    dismiss();
    cleanUp();
  };
  const dismissExit = onThreadExit(task);
  const dismissCollected = onCollected(user, task);
  return dismiss;
}
