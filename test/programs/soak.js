import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

// Runs the seeded tests again and again, on fresh seeds, for `npm run soak [-- MINUTES]`.

const ROOT = new URL('../../', import.meta.url);
const VITEST = fileURLToPath(new URL('node_modules/vitest/vitest.mjs', ROOT));
const TESTS = [
  'test/programs',
  'test/faults',
  'model.test',
  'latest.test',
  'work-queue.test',
  'handoff.test',
];
/** A thread that is blocked for good cannot fail its own test. */
const ROUND_LIMIT_MS = 5 * 60_000;

const [given = '10', ...extra] = process.argv.slice(2);
const minutes = Number(given);
if (!(minutes > 0) || extra.length > 0) {
  console.error(
    `Usage: npm run soak [-- MINUTES]. MINUTES must be above 0; got '${process.argv.slice(2).join(' ')}'.`,
  );
  process.exit(2);
}

const started = performance.now();
const elapsed = () => (performance.now() - started) / 60_000;
let rounds = 0;
while (elapsed() < minutes) {
  const seed = randomInt(2 ** 31);
  const { passed, output } = await runRound(seed);
  console.log(
    `Round ${++rounds}, seed ${seed}: ${passed ? 'passed' : 'FAILED'} at ${elapsed().toFixed(1)} min`,
  );
  if (!passed) {
    console.error(`${output}\nReplay the round: SEED=${seed} npx vitest run ${TESTS.join(' ')}`);
    process.exit(1);
  }
}
console.log(`No failure in ${rounds} ${rounds === 1 ? 'round' : 'rounds'}.`);

async function runRound(seed) {
  // In a process group of its own, so that stopping it also stops a test process that is blocked.
  const child = spawn(process.execPath, [VITEST, 'run', ...TESTS], {
    cwd: ROOT,
    env: { ...process.env, SEED: `${seed}` },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text;
    });
  }
  const stop = () => process.kill(-child.pid, 'SIGKILL');
  const interrupt = () => {
    stop();
    process.exit(130);
  };
  const timer = setTimeout(() => {
    output += '\nThe round hangs. Replay it with TRACE=1 to see the last step.';
    stop();
  }, ROUND_LIMIT_MS);
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  const [code] = await once(child, 'close');
  process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
  clearTimeout(timer);
  return { passed: code === 0, output };
}
