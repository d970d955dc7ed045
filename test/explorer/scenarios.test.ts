import { afterAll, beforeAll, expect, test } from 'vitest';
import { Explorer } from './engine/explorer.js';
import { searchAll, searchSeeds } from './engine/search.js';
import { scenarios } from './scenarios/index.js';

// One preemption for the rest. `npm run explore` goes deeper.
const PREEMPTIONS = {
  'catcher-open': 2,
  'catcher-share': 2,
  'catcher-reader-terminated': 0,
  'catcher-owner-terminated': 0,
  'ring-reader-terminated': 0,
  'latest-publish': 2,
  'queue-rivals': 2,
  'handoff-offer': 2,
};

let explorer: Explorer;
beforeAll(async () => {
  explorer = await Explorer.start();
});
afterAll(() => explorer.stop());

// A wrong result, a deadlock or a livelock throws, with the command that replays it.
test.each(Object.entries(scenarios))('%s', (name, { large }) => {
  const { runs } = explorer;
  const seeds = large ? 100 : 10;
  if (!large) searchAll(explorer, name, PREEMPTIONS[name] ?? 1);
  expect(explorer.runs - runs > 1 || large, 'The scenario has only one schedule').toBe(true);
  searchSeeds(explorer, name, seeds);
});
