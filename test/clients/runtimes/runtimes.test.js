import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { readmeTests } from '../../examples/readme.js';
import { outputOf, path } from '../runners/run.js';

const RUNTIMES = {
  node: [process.execPath],
  bun: [path('../node_modules/.bin/bun'), 'run'],
  deno: [path('../node_modules/.bin/deno'), 'run', '--no-lock', '--allow-all'],
};

for (const [name, [command, ...args]] of Object.entries(RUNTIMES)) {
  describe(name, () => {
    for (const [title, check] of readmeTests(path('../node_modules/bytecatcher'), [command, ...args]))
      test(title, check);

    test('passes every scenario, with workers and a failing command', async () => {
      const output = await outputOf(command, [...args, path('../runtimes/scenarios.js')]);
      assert.match(output, /passed: a failing command.*passed: a worker reads a window.*passed: handoff/s);
    });
  });
}

test('on Deno, a catcher that keeps no file asks for no permission', async () => {
  const args = ['run', '--no-lock', '--no-prompt', path('../runtimes/unprivileged.js')];
  assert.equal(await outputOf(RUNTIMES.deno[0], args), 'ab\n');
});
