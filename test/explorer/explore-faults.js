import { parseArgs } from 'node:util';
import { readSources } from './engine/compile.js';
import { Explorer, RaceFound } from './engine/explorer.js';
import { format } from './engine/schedule.js';
import { searchAll } from './engine/search.js';
import { faults, withFault } from './faults/index.js';

const PREEMPTIONS = 2;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { steps: { type: 'boolean' } },
});

/** Looks for the failure with the fewest preemptions. */
function findRace(explorer, scenario) {
  try {
    for (let most = 0; most <= PREEMPTIONS; most++) searchAll(explorer, scenario, most);
  } catch (error) {
    if (error instanceof RaceFound) return error;
    throw error;
  }
  throw new Error(`${scenario} passes with it, up to ${PREEMPTIONS} preemptions.`);
}

/** The schedule must fail again with the fault, and the scenario must be one that passes without it. */
async function demonstrate(fault, sources, sound) {
  const faulty = await Explorer.start({ sources: withFault(sources, fault) });
  try {
    const { scenario, schedule, failure } = findRace(faulty, fault.scenario);
    const { runs } = faulty;
    const again = faulty.replay(scenario, schedule);
    const [symptom] = failure.split('\n');
    if (/ReferenceError|TypeError/.test(symptom)) throw new Error(`The edit is broken. ${symptom}`);
    if (!again.failure?.startsWith(symptom)) throw new Error(`${format(schedule)} does not replay.`);
    searchAll(sound, scenario, 0);
    const steps = values.steps ? again.steps : [];
    return [`${scenario}, run ${runs}, schedule ${format(schedule)}`, symptom, ...steps];
  } finally {
    await faulty.stop();
  }
}

const words = positionals.join(' ');
const chosen = Object.entries(faults).filter(([name]) => name.includes(words));
if (chosen.length === 0)
  throw new RangeError(`No fault in test/explorer/faults/ has '${words}' in its name.`);

const sources = readSources();
const sound = await Explorer.start({ sources });
let caught = 0;
for (const [name, fault] of chosen) {
  try {
    console.log([`caught  ${name}`, ...(await demonstrate(fault, sources, sound))].join('\n          '));
    caught++;
  } catch (error) {
    console.log(`ERROR   ${name}\n          ${error.message}`);
    process.exitCode = 1;
  }
}
await sound.stop();
console.log(`\n${caught} of ${chosen.length} faults were caught.`);
