import { isMainThread } from 'node:worker_threads';
import { defer, setInterval } from './clock.js';

/** The longest delay that a timer takes. Node turns a longer one into 1 ms. */
export const MAX_DELAY: number = 2 ** 31 - 1;

let anchor: NodeJS.Timeout | undefined;
let anchors = 0;

/** Keeps this thread alive until a matching `letExit()`. A pending `Atomics.waitAsync` does not. */
export function keepAlive(): void {
  anchor ??= setInterval(() => {}, MAX_DELAY);
  if (anchors++ === 0) anchor.ref();
}

export function letExit(): void {
  if (--anchors === 0) anchor?.unref();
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

function listen(): void {
  listening = true;
  process.on('exit', runExitTasks);
  if (isMainThread) return;
  // A worker's tasks close its readers and writers, which the user's own listeners may still want. So ours goes last.
  process.on('newListener', (event, listener) => {
    if (event !== 'exit' || listener === runExitTasks) return;
    defer(() => process.off('exit', runExitTasks).on('exit', runExitTasks));
  });
}

function runExitTasks(): void {
  exiting = true;
  for (const pending of exitTasks) pending();
}

const collected = new FinalizationRegistry<() => void>((task) => task());

/** Like `onAbandoned`, for what needs no clean-up at a thread's exit. */
export function onCollected(user: object, cleanUp: () => void): () => void {
  collected.register(user, cleanUp, cleanUp);
  return () => void collected.unregister(cleanUp);
}

/**
 * Runs `cleanUp` once if `user` is collected or its worker thread exits. `cleanUp` must not refer to `user`,
 * and nor may another closure made in the same scope. Returns the function that calls it off.
 */
export function onAbandoned(user: object, cleanUp: () => void): () => void {
  const dismiss = (): void => {
    collected.unregister(task);
    dismissExit?.();
  };
  const task = (): void => {
    dismiss();
    cleanUp();
  };
  // When the main thread exits, no other thread is left to care.
  const dismissExit = isMainThread ? undefined : onThreadExit(task);
  collected.register(user, task, task);
  return dismiss;
}
