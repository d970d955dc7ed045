import { setImmediate, setTimeout } from 'node:timers/promises';

/** How long something that is due may take, on a busy machine, before it counts as a hang. */
export const PATIENCE_MS = 10_000;

/** Turns the event loop until `complaint` has nothing left to say, and otherwise throws what it says. */
export async function eventually(complaint) {
  const deadline = performance.now() + PATIENCE_MS;
  for (let turn = 0; ; turn++) {
    await (turn < 200 ? setImmediate() : setTimeout(1));
    const text = complaint();
    if (!text) return;
    if (performance.now() > deadline) throw new Error(`After ${PATIENCE_MS} ms, ${text}`);
  }
}

/** Lets a few turns of the event loop pass. */
export async function turns(count) {
  for (let turn = 0; turn < count; turn++) await setImmediate();
}

/** `{ value }` or `{ error }`. */
export function outcomeOf(action) {
  try {
    return { value: action() };
  } catch (error) {
    return { error };
  }
}

/** Calls `judge` with `{ value }` or `{ error }`, in the first tick after `promise` has settled. */
export function whenSettled(promise, judge = (outcome) => outcome) {
  return promise.then(
    (value) => judge({ value }),
    (error) => judge({ error }),
  );
}
