import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

// Outside the checkout, because Wine's folder holds a link to `/` that other tools would follow.
const HOME = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'bytecatcher/wine');
const NODE = join(HOME, 'node');
const PRELOAD = fileURLToPath(new URL('wine-gaps.cjs', import.meta.url));

const env = {
  ...process.env,
  WINEPREFIX: join(HOME, 'prefix'),
  WINEARCH: 'win64',
  WINEDEBUG: '-all',
  // Wine would offer to download .NET and a browser.
  WINEDLLOVERRIDES: 'mscoree,mshtml=',
  WINEPATH: `Z:${NODE}`,
  // With another locale, it cannot name files outside ASCII.
  LC_ALL: 'C.UTF-8',
  DISPLAY: undefined,
  NODE_OPTIONS: `--require "Z:${PRELOAD}"`,
};
// They describe the npm that runs this script, and would mislead the one for Windows.
for (const name in env) if (/^npm_|^NODE$/i.test(name)) delete env[name];

/** Sets Wine up if need be. Gives a function that runs Node for Windows, and returns its exit code. */
export function underWine() {
  if (process.platform !== 'linux' || process.arch !== 'x64')
    fail('These tests need Windows, or Linux on x64.');
  if (!isInstalled('wine')) fail('These tests need Wine. On Debian: apt-get install wine wine64');
  mkdirSync(HOME, { recursive: true });
  installNode();
  makePrefix();
  return (args, cwd) => {
    const { status, output } = wine([join(NODE, 'node.exe'), ...args], cwd);
    process.stdout.write(output);
    return status;
  };
}

/** Node 24 crashes under Wine 8. */
function installNode() {
  if (existsSync(join(NODE, 'node.exe'))) return;
  if (!isInstalled('micromamba')) {
    fail(
      `Install micromamba, which fetches Node for Windows. Or unpack Node 20 for Windows as ${NODE}/node.exe.`,
    );
  }
  const what = ['--channel', 'conda-forge', '--platform', 'win-64', '--no-deps', 'nodejs=20'];
  const { status } = spawnSync('micromamba', ['create', '--yes', '--quiet', '--prefix', NODE, ...what], {
    stdio: 'inherit',
  });
  if (status === 0) return;
  rmSync(NODE, { recursive: true, force: true });
  fail('micromamba could not fetch Node for Windows.');
}

function makePrefix() {
  const ready = join(env.WINEPREFIX, 'ready');
  if (existsSync(ready)) return;
  for (const command of ['wineboot --init', 'winecfg -v win10']) {
    const { status, output } = wine(command.split(' '));
    if (status !== 0) fail(`wine ${command} failed:\n${output}`);
  }
  writeFileSync(ready, '');
}

/** node.exe cannot write to a Unix pipe, so its output goes through a file. */
function wine(args, cwd) {
  const log = join(HOME, `${process.pid}.log`);
  const fd = openSync(log, 'a');
  const { status } = spawnSync('wine', args, { cwd, env, stdio: ['ignore', fd, fd] });
  closeSync(fd);
  const output = readFileSync(log, 'utf8');
  rmSync(log);
  return { status, output };
}

function isInstalled(program) {
  return spawnSync(program, ['--version'], { env, stdio: 'ignore' }).status === 0;
}

function fail(message) {
  console.error(message);
  process.exit(1);
}
