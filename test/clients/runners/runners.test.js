import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { outputOf, path } from './run.js';

const JEST = [
  '--experimental-vm-modules',
  path('../node_modules/jest/bin/jest.js'),
  '--runInBand',
  '--no-cache',
];
const config = { rootDir: path('.'), transform: {}, testRegex: 'in-jest', testTimeout: 20_000 };

describe('every entry point works under the fake timers of', { concurrency: 2 }, () => {
  for (const testEnvironment of ['node', 'jsdom']) {
    test(`Jest, in its ${testEnvironment} environment`, async () => {
      const args = [...JEST, '--config', JSON.stringify({ ...config, testEnvironment })];
      assert.match(await outputOf(process.execPath, args), /Test Suites: 2 passed/);
    });
  }

  test('Vitest', async () => {
    const args = [path('../../../node_modules/vitest/vitest.mjs'), 'run'];
    assert.match(await outputOf(process.execPath, args), /Tests +\d\d passed/);
  });
});
