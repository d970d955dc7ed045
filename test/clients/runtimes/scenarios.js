import { declare, ENTRY_POINTS } from '../runners/scenarios.cjs';

const library = Object.assign({}, ...(await Promise.all(ENTRY_POINTS.map((name) => import(name)))));
const scenarios = [];
declare(
  (name, run) => scenarios.push([name, run]),
  () => library,
);
for (const [name, run] of scenarios) {
  await run();
  console.log(`passed: ${name}`);
}
