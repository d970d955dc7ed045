import { parseArgs } from 'node:util';
import { Explorer, RaceFound } from './engine/explorer.js';
import { parse } from './engine/schedule.js';
import { searchAll, searchSeeds } from './engine/search.js';
import { scenarios } from './scenarios/index.js';

const text = { type: 'string' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { preemptions: text, seeds: text, 'first-seed': text, replay: text },
});

function count(option, fallback) {
  const value = Number(values[option] ?? fallback);
  if (Number.isInteger(value) && value >= 0) return value;
  throw new RangeError(`--${option} must be a whole number, but is '${values[option]}'.`);
}

function named(prefix) {
  if (Object.hasOwn(scenarios, prefix)) return [prefix];
  const names = Object.keys(scenarios).filter((name) => name.startsWith(prefix));
  if (names.length > 0) return names;
  throw new RangeError(
    `No scenario starts with '${prefix}'. There are: ${Object.keys(scenarios).join(', ')}.`,
  );
}

function explore(explorer, name) {
  const preemptions = count('preemptions', scenarios[name].preemptions ?? 2);
  const seeds = count('seeds', scenarios[name].large ? 2000 : 200);
  const { runs } = explorer;
  const start = performance.now();
  try {
    if (!scenarios[name].large) searchAll(explorer, name, preemptions);
    const all = explorer.runs > runs ? `${explorer.runs - runs} up to ${preemptions} preemptions,` : '';
    searchSeeds(explorer, name, seeds, count('first-seed', 1));
    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    console.log(`ok    ${name.padEnd(28)} ${all.padStart(28)} ${seeds} by seed, ${seconds} s`);
  } catch (error) {
    if (!(error instanceof RaceFound)) throw error;
    console.log(`FAIL  ${name}: ${scenarios[name].about}\n${error.message}\n`);
    process.exitCode = 1;
  }
}

function replay(explorer, name) {
  const { steps, failure } = explorer.replay(name, parse(values.replay));
  console.log(`${steps.join('\n')}\n\n${failure ?? 'This schedule passes.'}`);
  if (failure) process.exitCode = 1;
}

const names = (positionals.length > 0 ? positionals : ['']).flatMap(named);
const explorer = await Explorer.start();
try {
  for (const name of names) (values.replay ? replay : explore)(explorer, name);
  if (!values.replay) console.log(`\n${explorer.runs} schedules were played.`);
} finally {
  await explorer.stop();
}
