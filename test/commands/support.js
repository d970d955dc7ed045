import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

const DIST = new URL('../../dist/index.js', import.meta.url);

/** A dead process that nobody has collected yet counts as gone. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** Like `until`, for what takes seconds: it leaves the processor to others. */
export async function eventually(condition) {
  while (!condition()) await setTimeout(10);
}

export const gone = (pids) => eventually(() => !pids.some(isAlive));

/** The numbers on the first `count` lines of a catcher. */
export async function readPids(output, count) {
  const pids = [];
  for await (const line of output.cursor().lines()) if (pids.push(Number(line)) === count) break;
  return pids;
}

/** Runs `code` as a module with `Catcher` and `spawn`, in a process of its own. `done` says how that ended. */
export function program(code, env = {}) {
  const imports = `import { Catcher } from '${DIST}'; import { spawn } from 'node:child_process';`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', imports + code], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let printed = '';
  child.stdout.on('data', (chunk) => {
    printed += chunk;
  });
  const done = once(child, 'close').then(([exitCode, signal]) => ({ exitCode, signal, printed }));
  return { child, done };
}
