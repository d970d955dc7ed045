import { setImmediate } from 'node:timers/promises';

/** Whether `promise` is still unsettled after a few turns of the event loop. */
export async function isPending(promise) {
  let pending = true;
  const settle = () => {
    pending = false;
  };
  promise.then(settle, settle);
  for (let turn = 0; turn < 3; turn++) await setImmediate();
  return pending;
}

/** Turns the event loop until `condition` holds. The test's timeout is the limit. */
export async function until(condition) {
  while (!condition()) await setImmediate();
}

/** Collects garbage until `condition` holds. */
export function collectUntil(condition) {
  return until(() => {
    globalThis.gc();
    return condition();
  });
}

/** What `action` throws. */
export function thrown(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Expected a throw');
}
