import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { outputOf, path } from '../runners/run.js';

const RUNTIMES = {
  node: [process.execPath],
  bun: [path('../node_modules/.bin/bun'), 'run'],
  deno: [path('../node_modules/.bin/deno'), 'run', '--no-lock', '--allow-all'],
};

const example = path('../runtimes/readme-example.mjs');
writeFileSync(example, /^```ts\n(.*?)^```$/ms.exec(readFileSync(path('../../../README.md'), 'utf8'))[1]);
after(() => rmSync(example));

for (const [name, [command, ...args]] of Object.entries(RUNTIMES)) {
  describe(name, () => {
    test("runs the README's first example", async () => {
      assert.match(await outputOf(command, [...args, example]), /scenarios\.cjs$.*^\d+ bytes$/ms);
    });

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
