// What runtimes.test.js has Bun and Deno run.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { execa } from 'execa10';
import { testChild, testExeca } from './any-child.js';
import { collect, firstNumber, gone, OBLIGING, PRINT, PRINTED } from './support.js';

const { Bun, Deno } = globalThis;
const sh = (script, options) => Catcher.spawn('sh', ['-c', script], options);

testChild('node:child_process', (script) => spawn('sh', ['-c', script]));
testExeca('execa 10', execa);

if (Bun) {
  testChild('Bun.spawn', (script) => Bun.spawn(['sh', '-c', script], { stderr: 'pipe' }));

  test('Bun.spawn: what has no bytes to give is refused', () => {
    assert.throws(() => Catcher.from(Bun.spawn(['true'], { stdout: 'ignore' })), /no piped stdout/);
    assert.throws(() => Catcher.from(Bun.spawnSync(['true'])), /without awaiting it/);
  });
} else {
  const command = (script, options) =>
    new Deno.Command('sh', { args: ['-c', script], stdout: 'piped', stderr: 'piped', ...options });
  testChild('Deno.Command', (script) => command(script).spawn());

  test('Deno.Command: what has no bytes to give is refused', () => {
    assert.throws(() => Catcher.from(command('true')), /pass its spawn\(\)/);
    assert.throws(() => Catcher.from(command('true', { stdout: 'null' }).spawn()), /no piped stdout/);
  });
}

test('a command that does not exist fails with ENOENT', async () => {
  await assert.rejects(Catcher.spawn('bytecatcher-no-such-command'), { code: 'ENOENT' });
  await assert.rejects(Catcher.from(spawn('bytecatcher-no-such-command')).load(), { code: 'ENOENT' });
});

test("a child that spawn's signal stops never ends cleanly", async () => {
  const stop = new AbortController();
  const output = Catcher.from(spawn('sh', ['-c', OBLIGING], { signal: stop.signal }));
  await firstNumber(output);
  stop.abort();
  await assert.rejects(output.load());
});

test('nor does one that its timeout stops', async () => {
  await assert.rejects(Catcher.from(spawn('sh', ['-c', OBLIGING], { timeout: 300 })).load());
});

test('Catcher.spawn: input, waitFor, stop() and result()', async () => {
  const run = await sh(`cat >&2; ${OBLIGING}`, { input: 'in\n', killTree: true });
  const [pid] = await run.waitFor(/^\d+$/);
  assert.deepEqual(await run.stop(), { exitCode: 0, signal: null });
  const { stdout, stderr, failure } = await run.result({ head: 20 });
  assert.deepEqual([stdout, stderr.split('\n')[0], failure.exitCode], [`${pid}\n`, 'in', 0]);
});

test('Catcher.spawn: bytes, stderr and the exit', async () => {
  const run = await sh(`cat; ${PRINT}; echo why >&2; exit 3`, { stderr: 'separate', stdin: 'pipe' });
  run.child.stdin.end();
  const [output, stderr] = await Promise.all([collect(run.output), collect(run.stderr)]);
  assert.deepEqual([output.bytes, `${stderr.bytes}`, output.error.stderr], [PRINTED, 'why\n', 'why\n']);
  assert.deepEqual(await run.exited, { exitCode: 3, signal: null });
});

test('Catcher.spawn: merged output has all of both', async () => {
  const { output } = await sh('head -c 300000 /dev/zero >&2; head -c 200000 /dev/zero', { stderr: 'merge' });
  assert.equal(await output.load(), 500_000);
});

test('Catcher.spawn: drainTimeout loses nothing, and killTree stops what is left', async () => {
  const options = { drainTimeout: 0, killTree: true, retain: 'unread', whenFull: 'wait', maxBytes: 1024 };
  const run = await sh('sleep 100 & echo $!; head -c 50000 /dev/zero', options);
  const cursor = run.output.cursor();
  const pid = Number(await cursor.readUntil('\n'));
  await run.exited;
  await setTimeout(50);
  assert.deepEqual(await collect(cursor), { bytes: Buffer.alloc(50_000) });
  run.close();
  await gone(pid);
});

test('Catcher.spawn: a command that ignores SIGTERM is killed', async () => {
  const run = await sh("trap '' TERM; echo 1; exec sleep 100");
  await firstNumber(run.output);
  run.close();
  assert.deepEqual(await run.exited, { exitCode: null, signal: 'SIGKILL' });
});

test('Catcher.spawn: a cancelled command can write while it cleans up', async () => {
  const run = await sh("trap 'head -c 300000 /dev/zero && exit 7' TERM; echo 1; while :; do sleep .02; done");
  await firstNumber(run.output);
  run.close();
  assert.deepEqual(await run.exited, { exitCode: 7, signal: null });
});
