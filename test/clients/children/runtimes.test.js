import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Catcher } from 'bytecatcher';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const env = { ...process.env, NO_COLOR: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' };

describe('child processes', { concurrency: true }, () => {
  for (const [runtime, ...args] of [
    ['bun', 'test', '--timeout=60000'],
    ['deno', 'test', '--allow-all', '--no-check', '--no-lock'],
  ]) {
    test(`on ${runtime}`, async () => {
      const options = {
        env,
        stderr: 'merge',
        exitCodes: 'any',
        killTree: true,
        signal: AbortSignal.timeout(120_000),
      };
      const run = await Catcher.spawn(
        path(`../node_modules/.bin/${runtime}`),
        [...args, path('other-runtime.js')],
        options,
      );
      const report = await run.output.cursor().text();
      assert.equal((await run.exited).exitCode, 0, report);
      assert.match(report, /\b[1-9]\d pass/);
    });
  }
});
