import { spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readlinkSync, realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { pattern } from '../support/bytes.js';
import { inWorker } from '../support/threads.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const job = (name, data) => inWorker(new URL('./jobs.js', import.meta.url), name, data);

const BYTES = new URL('../support/bytes.js', import.meta.url);
const moduleArguments = (code) => [
  '--input-type=module',
  '-e',
  `import { Catcher } from 'bytecatcher'; import { pattern } from '${BYTES}'; ${code}`,
];

/** A child that runs `code` as a module, with `Catcher` and `pattern` in scope. */
export const node = (code) => spawn(process.execPath, moduleArguments(code));

/** Runs `code` to its exit, and gives what it printed. `setUp` is a command for `sh` to run first. */
export function runNode(code, setUp) {
  const shell = setUp ? ['sh', '-c', `${setUp}; exec "$@"`, 'sh'] : [];
  const [file, ...args] = [...shell, process.execPath, ...moduleArguments(code)];
  const { stdout, stderr, status } = spawnSync(file, args, { encoding: 'utf8', timeout: 30_000 });
  if (status !== 0 || stderr) throw new Error(`The program ended with ${status}: ${stderr}`);
  return stdout.trim();
}

/** A child that writes `size` bytes of the self-checking sequence. */
export const patternChild = (size) =>
  node(`for (let at = 0; at < ${size}; at += 2 ** 20) {
    await new Promise((done) => process.stdout.write(pattern(Math.min(2 ** 20, ${size} - at), at), done));
  }`);

/** The self-checking sequence without end, which counts what was pulled and how often it was cancelled. */
export function endless(chunkSize) {
  const source = {
    pulled: 0,
    cancelled: 0,
    [Symbol.iterator]: () => source,
    next() {
      source.pulled += chunkSize;
      return { value: pattern(chunkSize, source.pulled - chunkSize), done: false };
    },
    return() {
      source.cancelled++;
      return { done: true };
    },
  };
  return source;
}

export function tempDirectory() {
  // On macOS, the temp folder is behind a link.
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'bytecatcher-test-')));
  // Windows may refuse while a file in it is still being closed.
  onTestFinished(() => rm(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}

/** This process's descriptors for files in `directory`, as paths that can be passed to `stat`. It needs `/proc`. */
export function descriptorsIn(directory) {
  return readdirSync('/proc/self/fd')
    .map((fd) => `/proc/self/fd/${fd}`)
    .filter((link) => {
      try {
        return readlinkSync(link).startsWith(directory);
      } catch {
        return false;
      }
    });
}

export const code = (name, fields = {}) => ({ code: name, ...fields });
