// Runs the tests on several versions of Node: npm run test:nodes [-- VERSION… VITEST_ARGUMENT…]
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SUPPORTED = ['20', '22', '24', '26'];
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const WINDOWS = process.platform === 'win32';

/** The path of the executable, which the npm package `node` provides. */
function install(version) {
  const folder = join(ROOT, 'node_modules/.cache/nodes', version);
  const node = join(folder, 'node_modules/node/bin', WINDOWS ? 'node.exe' : 'node');
  if (existsSync(node)) return node;
  mkdirSync(folder, { recursive: true });
  // Its install script picks the build for this platform.
  const manifest = { private: true, dependencies: { node: version }, allowScripts: { node: true } };
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  spawnSync('npm install --no-audit --no-fund', { cwd: folder, shell: true, stdio: 'inherit' });
  return existsSync(node) ? node : undefined;
}

function testOn(version, vitestArguments) {
  const node = install(version);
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
