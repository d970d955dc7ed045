import timers from 'node:timers';

// Test runners replace the global timers and clock with fake ones. The library's own waits must go on, so
// they use these.

export const { setTimeout, clearTimeout, setInterval, setImmediate, clearImmediate } = timers;

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  return performance.now();
}

const settled: Promise<void> = Promise.resolve();

/** Runs `task` in a microtask. */
export function defer(task: () => void): void {
  settled.then(task);
}
