import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { execa } from 'execa';
import nanoSpawn from 'nano-spawn';
import { x, xSync } from 'tinyexec';
import { $ } from 'zx';
import { testChild, testExeca } from './any-child.js';
import { collect, firstNumber, OBLIGING } from './support.js';

// node:test fails a file in which a rejection goes unhandled.

testExeca('execa 9', execa);
// It needs Node 22. Bun and Deno run these tests in any case.
if (Number.parseInt(process.versions.node, 10) >= 22) testExeca('execa 10', (await import('execa10')).execa);

test('execa 9: options that spawn refuses are the failure', async () => {
  await assert.rejects(Catcher.from(execa('true', { uid: -1.5 })).load(), /uid/);
});

testChild('tinyexec', (script) => x('sh', ['-c', script], { throwOnError: true }));

test('tinyexec: a run that it cuts off, or cannot start, fails', async () => {
  const stop = new AbortController();
  const output = Catcher.from(x('sh', ['-c', OBLIGING], { signal: stop.signal }));
  await firstNumber(output);
  stop.abort();
  await assert.rejects(output.load(), { code: 'ERR_SOURCE_FAILED' });
  await assert.rejects(Catcher.from(x('sh', ['-c', OBLIGING], { timeout: 100 })).load());
  await assert.rejects(Catcher.from(x('bytecatcher-no-such-command')).load(), { code: 'ENOENT' });
});

test('tinyexec: awaiting it as well takes nothing from the catcher', async () => {
  const run = x('seq', ['100000']);
  const output = Catcher.from(run);
  await run;
  assert.equal(await output.load(), 588_895);
});

const zx = $({ quiet: true });
testChild('zx', (script) => zx`exec sh -c ${script}`);

test('zx: a pipeline gives its last output, and fails if its first command does', async () => {
  assert.equal(await Catcher.from(zx`seq 3`.pipe(zx`tr 1 x`)).cursor().text(), 'x\n2\n3\n');
  assert.ok((await collect(Catcher.from(zx`seq 3; exit 1`.pipe(zx`cat`)))).error);
});

test('zx: what has not started, or has been read, is refused', async () => {
  const halted = zx({ halt: true })`seq 3`;
  assert.throws(() => Catcher.from(halted), /run\(\)/);
  assert.equal(await Catcher.from(halted.run()).cursor().text(), '1\n2\n3\n');
  assert.throws(() => Catcher.from(halted), /another catcher/);
  const over = zx`seq 3`;
  const result = await over;
  assert.throws(() => Catcher.from(over), /start of the child's output is gone/);
  assert.throws(() => Catcher.from(result), /without awaiting it/);
});

test('results that iterate over lines are refused', () => {
  for (const result of [xSync('seq', ['3']), $.sync`seq 3`])
    assert.throws(() => Catcher.from(result), { name: 'TypeError', message: /Catcher\.spawn/ });
});

test('nano-spawn, which decodes all output, is refused with a remedy', async () => {
  for (const run of [nanoSpawn('false'), nanoSpawn('seq', ['3']).pipe('false')])
    assert.throws(() => Catcher.from(run), { name: 'TypeError', message: /Catcher\.spawn/ });
  await setTimeout(200);
});
