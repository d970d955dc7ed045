import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, realpathSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** What each program in consumer/ prints. */
export const CONSUMED = {
  here: ['one', 'two'],
  there: { text: 'one\ntwo\n', tail: 'two\n', ring: 'ring', latest: 'latest', queue: 'queue' },
  handoff: 'handoff',
  fanout: 'fanout',
  exitCode: 3,
  errorIsOneClass: true,
};

// A user has none of the checkout's tools on the path. In a git hook, GIT_* would point git at the checkout.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(GIT_|PATH$)/i.test(name)));
env.PATH = process.env.PATH.split(delimiter)
  .filter((folder) => basename(folder) !== '.bin')
  .join(delimiter);

export async function run(cwd, command, ...args) {
  const shell = command === 'npm' && process.platform === 'win32';
  const quoted = shell ? args.map((argument) => `"${argument}"`) : args;
  return (await promisify(execFile)(command, quoted, { cwd, env, shell })).stdout;
}

export function makeTempFolder() {
  return realpathSync(mkdtempSync(join(tmpdir(), 'bytecatcher-package-')));
}

/** npm is only ever run on a copy: `prepare` would empty dist/ under the other tests. */
export function copyCheckout(to, { built }) {
  const skipped = ['.git', 'node_modules', ...(built ? [] : ['dist'])];
  for (const name of readdirSync(ROOT).filter((name) => !skipped.includes(name))) {
    const filter = (path) => basename(path) !== 'node_modules';
    cpSync(join(ROOT, name), join(to, name), { recursive: true, filter });
  }
}

/** Makes a project of the programs in consumer/, and installs the package into it from `source`. */
export async function makeProject(folder, source) {
  cpSync(join(ROOT, 'test/package/consumer'), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name: 'consumer', private: true }));
  await run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);
}

export async function consume(project, program, worker) {
  return JSON.parse(await run(project, process.execPath, program, worker));
}
