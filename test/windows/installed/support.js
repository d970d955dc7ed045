import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after } from 'node:test';
import { inWorker } from '../../support/threads.js';

// npm would ask its registry for a newer npm.
process.env.npm_config_update_notifier = 'false';

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const job = (name, data) => inWorker(new URL('./jobs.js', import.meta.url), name, data);

// A user's folder often has a space in its name, or a letter outside ASCII.
const TEMP = mkdtempSync(join(tmpdir(), 'bytecatcher é '));
after(() => rm(TEMP, { recursive: true, maxRetries: 10 }));

/** A new folder with the given files, by their paths in it. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(TEMP, 'test '));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export const newPath = () => join(folderWith(), 'file');

/** A script, and a batch file that passes its arguments on to it as npm's shims do. */
export const shim = (name, code) => ({
  [`${name}.cmd`]: `@ECHO off\r\nSETLOCAL\r\n"${process.execPath}" "%~dp0${name}.cjs" %*\r\n`,
  [`${name}.cjs`]: code,
});
