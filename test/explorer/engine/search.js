import { seeded } from '../../support/random.js';
import { MAX_THREADS, NOBODY, TERMINATE } from './scheduler.js';

/**
 * Plays every schedule with at most `preemptions` switches away from a thread that could have gone on. Other
 * switches are free, and so is terminating a mortal thread.
 *
 * It leaves out schedules that cannot differ from one already played. It works back from the last step, and so
 * knows all that other threads can touch while a thread stands just after some operation. If none of that
 * conflicts with the operation, then standing just before it is the same.
 */
export function searchAll(explorer, scenario, preemptions, { reduce = true } = {}) {
  /** Returns, for each thread, the accesses that others can make from the last departure until it runs. */
  const search = (schedule, budget) => {
    const { running, options, chosen, firstAccess, accesses } = explorer.play(scenario, { schedule });
    const departure = schedule.at(-1)?.[0] ?? -1;
    const meanwhile = Array.from({ length: MAX_THREADS }, () => new Set());
    for (let at = chosen.length - 1; at >= Math.max(departure, 0); at--) {
      const thread = chosen[at] === TERMINATE ? running[at] : chosen[at];
      let conflicts = !reduce;
      for (let index = firstAccess[at]; index < firstAccess[at + 1]; index++) {
        const access = accesses[index];
        conflicts ||= meanwhile[thread].has(access | 1) || meanwhile[thread].has(access ^ 1);
        for (let other = 0; other < MAX_THREADS; other++) if (other !== thread) meanwhile[other].add(access);
      }
      const free = running[at] === NOBODY;
      const sameAsLater = !free && !conflicts && budget > 0 && at !== departure;
      if (!sameAsLater && meanwhile[thread].size > 0) meanwhile[thread].clear();
      if (at === departure) break;
      for (let choice = 0; choice <= TERMINATE; choice++) {
        if (choice === chosen[at] || (options[at] & (1 << choice)) === 0) continue;
        const cost = free || choice === TERMINATE ? 0 : 1;
        if (cost > budget || (cost > 0 && sameAsLater)) continue;
        const found = search([...schedule, [at, choice]], budget - cost);
        for (const [other, set] of found.entries()) for (const access of set) meanwhile[other].add(access);
      }
    }
    return meanwhile;
  };
  search([], preemptions);
}

/** Plays one random schedule for each of `count` seeds, with any number of preemptions. */
export function searchSeeds(explorer, scenario, count, first = 1) {
  for (let seed = first; seed < first + count; seed++) {
    const random = seeded(seed);
    explorer.play(scenario, { seed: random.int(0, 2 ** 31 - 1), switchOneIn: random.pick([3, 8, 20, 50]) });
  }
}
