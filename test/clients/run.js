import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

// Installs the packed package beside the real clients, and runs the tests in the named folders and files.
// With no name, it runs all but those in redis/, which need a server.

const HERE = fileURLToPath(new URL('.', import.meta.url));
const ROOT = join(HERE, '../..');
const INSTALLED = join(HERE, 'node_modules/bytecatcher');

function install() {
  if (!existsSync(join(HERE, 'node_modules'))) execFileSync('npm', ['ci'], { cwd: HERE, stdio: 'inherit' });
  rmSync(INSTALLED, { recursive: true, force: true });
  mkdirSync(INSTALLED);
  execFileSync('npm', ['pack', '--silent', '--pack-destination', INSTALLED], { cwd: ROOT });
  const [tarball] = readdirSync(INSTALLED);
  execFileSync('tar', ['-xzf', tarball, '--strip-components=1'], { cwd: INSTALLED });
}

function testsIn(name) {
  if (name.endsWith('.test.js')) return [name];
  const files = readdirSync(join(HERE, name)).filter((file) => file.endsWith('.test.js'));
  return files.map((file) => join(name, file));
}

const folders = readdirSync(HERE, { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && !['node_modules', 'redis'].includes(entry.name))
  .map(({ name }) => name);
const tests = (process.argv.length > 2 ? process.argv.slice(2) : folders).flatMap(testsIn);
if (tests.length === 0) throw new Error('There is no test by that name in test/clients.');

install();
const args = ['--test', '--test-reporter=spec', ...tests];
process.exitCode = spawnSync(process.execPath, args, { cwd: HERE, stdio: 'inherit' }).status ?? 1;
