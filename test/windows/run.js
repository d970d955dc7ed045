import { execSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { underWine } from './wine.js';

// Runs the tests in installed/ on the packed package: npm run test:windows [-- FILE…]

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PROJECT = fileURLToPath(new URL('installed', import.meta.url));

function install() {
  const installed = join(PROJECT, 'node_modules/bytecatcher');
  rmSync(installed, { recursive: true, force: true });
  mkdirSync(installed, { recursive: true });
  execSync(`npm pack --silent "${ROOT.slice(0, -1)}"`, { cwd: installed });
  execSync(`tar -xzf ${readdirSync(installed)[0]} --strip-components=1`, { cwd: installed });
}

const onWindows = (args, cwd) => spawnSync(process.execPath, args, { cwd, stdio: 'inherit' }).status;
const runNode = process.platform === 'win32' ? onWindows : underWine();
const named = process.argv.slice(2);
const tests = named.length > 0 ? named : readdirSync(PROJECT).filter((file) => file.endsWith('.test.js'));

install();
process.exitCode =
  runNode(['--test', '--test-reporter=spec', '--test-timeout=180000', ...tests], PROJECT) ?? 1;
