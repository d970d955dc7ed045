import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { outputOf } from '../runners/run.js';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));

describe('a mocked spawn gives the played output', { concurrency: 2 }, () => {
  test('in Vitest', async () => {
    const args = [path('../../../node_modules/vitest/vitest.mjs'), 'run', '--root', path('.')];
    assert.match(await outputOf(process.execPath, args), /Tests +3 passed/);
  });

  test('in Jest', async () => {
    const config = JSON.stringify({ rootDir: path('.'), transform: {}, testRegex: 'in-jest' });
    const args = [path('../node_modules/jest/bin/jest.js'), '--runInBand', '--no-cache', '--config', config];
    assert.match(await outputOf(process.execPath, args), /Tests: +2 passed/);
  });
});
