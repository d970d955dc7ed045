import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { outputOf, path } from '../runners/run.js';

describe('child processes', { concurrency: true }, () => {
  for (const [runtime, ...args] of [
    ['bun', 'test', '--timeout=60000'],
    ['deno', 'test', '--allow-all', '--no-check', '--no-lock'],
  ]) {
    test(`on ${runtime}`, async () => {
      const report = await outputOf(path(`../node_modules/.bin/${runtime}`), [
        ...args,
        path('../children/other-runtime.js'),
      ]);
      assert.match(report, /\b[1-9]\d pass/);
    });
  }
});
