import { afterAll, beforeAll, expect, test } from 'vitest';
import { thrown } from '../support/steps.js';
import { Explorer } from './engine/explorer.js';
import { format, parse } from './engine/schedule.js';
import { searchAll, searchSeeds } from './engine/search.js';
import { withFault } from './faults/index.js';

let explorer: Explorer;
beforeAll(async () => {
  explorer = await Explorer.start({ scenarios: new URL('./toys.js', import.meta.url) });
});
afterAll(() => explorer.stop());

function outcomesOf(search) {
  explorer.outcomes.clear();
  const { runs } = explorer;
  search();
  return { outcomes: [...explorer.outcomes].sort(), runs: explorer.runs - runs };
}

test('a lost update takes one preemption, and its printed schedule replays it', () => {
  searchAll(explorer, 'lost-update', 0);
  const { message } = thrown(() => searchAll(explorer, 'lost-update', 1));
  const [, schedule] = /npm run explore -- lost-update --replay (\S+)/.exec(message);
  expect(format(parse(schedule))).toBe(schedule);
  const { steps, failure } = explorer.replay('lost-update', parse(schedule));
  expect(failure).toContain('1 !== 2');
  expect(steps.join().match(/plain \w+/g)).toEqual([
    'plain load',
    'plain load',
    'plain store',
    'plain store',
  ]);
  expect(explorer.replay('lost-update', []).failure).toBeUndefined();
});

test('seeds find it too, and the same way each time', () => {
  const [first, second] = [1, 2].map(() => thrown(() => searchSeeds(explorer, 'lost-update', 200)));
  expect(second.schedule).toEqual(first.schedule);
  expect(explorer.replay('lost-update', first.schedule).failure).toContain('1 !== 2');
});

test.each([
  ['missed-wake-up', 'Deadlock'],
  ['livelock', 'Livelock'],
  ['unhandled-rejection', 'unheard'],
])('%s is a failure', (name, symptom) => {
  expect(thrown(() => searchAll(explorer, name, 1)).failure).toContain(symptom);
});

test('a mortal thread is terminated at every step, and does nothing after', () => {
  const { outcomes } = outcomesOf(() => searchAll(explorer, 'three-stores', 0));
  const stored = outcomes.map((outcome) => JSON.parse(outcome).at(-1).join(''));
  expect(stored).toEqual(['0000', '1000', '1100', '1110']);
});

test('leaving out equivalent schedules loses no outcome', () => {
  const all = outcomesOf(() => searchAll(explorer, 'shuffle', 2, { reduce: false }));
  const reduced = outcomesOf(() => searchAll(explorer, 'shuffle', 2));
  expect(reduced.outcomes).toEqual(all.outcomes);
  expect(reduced.outcomes.length).toBeGreaterThan(5);
  expect(reduced.runs).toBeLessThan(all.runs);
});

test('a schedule or a fault that does not fit is an error', () => {
  expect(() => parse('12')).toThrow('A schedule looks like');
  expect(explorer.replay('lost-update', parse('0:3')).failure).toContain('does not fit at step 0');
  const fault = { file: 'a.ts', edits: [['f(); g();', 'g(); f();']] };
  expect(withFault({ 'a.ts': 'f();\n  g();' }, fault)).toEqual({ 'a.ts': 'g(); f();' });
  expect(() => withFault({ 'a.ts': 'f();' }, fault)).toThrow('0 times, not once');
});
