import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { pattern, sha256 } from '../../support/bytes.js';
import { nodeCommand } from '../../support/system.js';
import { folderWith, isRunning, MiB, shim } from './support.js';

/** It ends by itself in the end, so that a failed test leaves nothing behind. */
const SERVER = `const server = require('net').createServer().listen(0, '127.0.0.1', () => {
    console.log('process', process.pid, 'on port', server.address().port);
  });
  setTimeout(process.exit, 200_000);`;
const LISTENING = /process (\d+) on port (\d+)/;
const cwd = folderWith({ ...shim('serve', SERVER), 'package.json': '{ "scripts": { "dev": "serve" } }' });

test('binary input and output pass through a command unchanged', async () => {
  const input = pattern(4 * MiB);
  const run = await Catcher.spawn(...nodeCommand('process.stdin.pipe(process.stdout)'), { input });
  assert.equal(sha256(await run.output.cursor().bytes()), sha256(input));
});

test("a run's calls see both outputs", async () => {
  const code = `console.log('one');
    process.stdin.on('data', () => process.stderr.write('two\\r\\n', () => process.exit(3)))`;
  const run = await Catcher.spawn(...nodeCommand(code), { stdin: 'pipe', stderr: 'separate' });
  await run.waitFor('one');
  run.child.stdin.write('go');
  const lines = [];
  for await (const { stream, text } of run.lines()) lines.push(`${stream} ${text}`);
  assert.deepEqual(lines, ['stdout one', 'stderr two']);
  const { exitCode, stdout, stderr, failure } = await run.result();
  assert.deepEqual([exitCode, stdout, stderr, failure.code], [3, 'one\n', 'two\r\n', 'ERR_SOURCE_FAILED']);
});

test("'merge' gives both outputs", async () => {
  const run = await Catcher.spawn(...nodeCommand("console.log('a'); console.error('b')"), {
    stderr: 'merge',
  });
  assert.deepEqual((await run.output.cursor().text()).split('\n').sort(), ['', 'a', 'b']);
});

test('text in the code page of a console is decoded, and the error for it suggests that', async () => {
  const cwd = folderWith({ 'note.txt': Buffer.from('caf\x82', 'latin1') });
  const run = await Catcher.spawn(...nodeCommand("process.stdout.write(fs.readFileSync('note.txt'))"), {
    cwd,
  });
  await assert.rejects(run.output.cursor().text(), /the number that chcp prints/);
  assert.equal(await run.output.cursor().text({ encoding: 'cp850' }), 'café');
});

test('`stop()` frees the port of a server behind `npm run`', async () => {
  const run = await Catcher.spawn('npm', ['run', 'dev'], { cwd });
  const [, , port] = await run.waitFor(LISTENING);
  assert.deepEqual(await run.stop(), { exitCode: null, signal: 'SIGTERM' });
  const successor = createServer().listen({ port: Number(port), host: '127.0.0.1', exclusive: true });
  await once(successor, 'listening');
  successor.close();
  assert.match((await run.result()).stdout, LISTENING);
});

const DETACHED = "child_process.spawn(process.execPath, ['serve.cjs'], { detached: true, stdio: 'inherit' })";
const STARTS = {
  'a batch file': () => Catcher.spawn('serve', { cwd }),
  'a shell': () => Catcher.spawn('node serve.cjs', { cwd, shell: true }),
  'a program, with killTree': () => Catcher.spawn(...nodeCommand(DETACHED), { cwd, killTree: true }),
  "a shell of Node's spawn": () => ({ output: Catcher.from(spawn('node serve.cjs', { cwd, shell: true })) }),
};
for (const [parent, start] of Object.entries(STARTS)) {
  test(`cancelling stops the command behind ${parent}`, { timeout: 60_000 }, async () => {
    const { output } = await start();
    const [, pid] = await output.cursor().waitFor(LISTENING);
    assert.ok(isRunning(Number(pid)));
    output.close();
    while (isRunning(Number(pid))) await setTimeout(10);
  });
}

test("`child.kill()` stops the command behind a batch file, and taskkill's exit code is no clean end", async () => {
  const run = await Catcher.spawn('serve', { cwd, exitCodes: 'any' });
  await run.waitFor(LISTENING);
  assert.deepEqual([run.child.kill(0), run.child.kill('SIGKILL'), run.child.killed], [true, true, true]);
  await assert.rejects(run.output.load(), { exitCode: null, signal: 'SIGKILL' });
  assert.equal(run.child.kill(), false);
});

test('`timeout` stops a batch file', async () => {
  const run = await Catcher.spawn('serve', { cwd, timeout: 1000 });
  assert.equal((await run.result()).failure.timedOut, true);
});
