/*
 * A schedule lists where a run departs from the default, as pairs of a step and a choice. `12:1,40:x` says:
 * at step 12 switch to thread 1, and at step 40 terminate the running thread.
 */
import { defaultChoice, TERMINATE } from './scheduler.js';

export function scheduleOf({ running, options, chosen }) {
  return [...chosen.entries()].filter(([at, choice]) => choice !== defaultChoice(running[at], options[at]));
}

export function format(schedule) {
  return schedule.map(([at, choice]) => `${at}:${choice === TERMINATE ? 'x' : choice}`).join() || 'default';
}

export function parse(text) {
  if (text === 'default') return [];
  return text.split(',').map((pair) => {
    const [, at, choice] = /^(\d+):([\dx])$/.exec(pair) ?? [];
    if (!at) throw new TypeError(`A schedule looks like 12:1,40:x, but this one has '${pair}'.`);
    return [Number(at), choice === 'x' ? TERMINATE : Number(choice)];
  });
}
