// Runs the tests on several versions of Node: npm run test:nodes [-- VERSION… VITEST_ARGUMENT…]
import { spawnSync } from 'node:child_process';
import { delimiter, dirname, join } from 'node:path';
import { installNode } from './install-node.js';
import { ROOT } from './project.js';

const SUPPORTED = ['20', '22', '24', '26'];

function testOn(version, vitestArguments) {
  const node = installNode(version);
  if (!node) return { version, outcome: 'could not be installed' };
  const exact = spawnSync(node, ['--print', 'process.versions.node'], { encoding: 'utf8' }).stdout.trim();
  console.log(`\nNode ${exact}`);
  // A child that a test starts as `node`, or through npm, gets this version too.
  const env = { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH };
  const vitest = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', ...vitestArguments];
  const { status } = spawnSync(node, vitest, { cwd: ROOT, env, stdio: 'inherit' });
  return { version: exact, outcome: status === 0 ? 'passed' : 'failed' };
}

const rest = process.argv.slice(2);
const versions = [];
while (/^\d+(\.\d+){0,2}$/.test(rest[0] ?? '')) versions.push(rest.shift());

const results = (versions.length > 0 ? versions : SUPPORTED).map((version) => testOn(version, rest));
for (const { version, outcome } of results) console.log(`Node ${version}: ${outcome}`);
if (results.some(({ outcome }) => outcome !== 'passed')) process.exitCode = 1;
