import { isMainThread } from 'node:worker_threads';
import { setInterval } from './clock.js';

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

/** Whether this thread has begun its exit tasks. */
export function isExiting(): boolean {
  return exiting;
}

/**
 * Runs `task` when this thread exits or throws, but not when it is terminated. All tasks share one listener.
 * Returns the function that calls it off.
 */
export function onThreadExit(task: () => void): () => void {
  if (!listening) {
    listening = true;
    process.on('exit', () => {
      exiting = true;
      for (const pending of exitTasks) pending();
    });
  }
  exitTasks.add(task);
  return () => void exitTasks.delete(task);
}

const collected = new FinalizationRegistry<() => void>((task) => task());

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
