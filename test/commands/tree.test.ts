import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Catcher } from 'bytecatcher';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { has } from '../support/system.js';
import { eventually, gone, isAlive, program, readPids } from './support.js';

const folder = mkdtempSync(join(tmpdir(), 'tree-'));
const tree = (script, options) => Catcher.spawn('sh', ['-c', script], { killTree: true, ...options });
const withSh = test.runIf(has.sh());
const withProc = test.runIf(has.proc() && has.program('setsid') && has.program('timeout'));

afterAll(() => rmSync(folder, { recursive: true }));

withSh('close() stops what the command left behind, even after a clean end', async () => {
  const run = await tree('sleep 100 >/dev/null 2>&1 & echo $!');
  const pid = Number(await run.output.cursor().text());
  expect(isAlive(pid)).toBe(true);
  run.close();
  await gone([pid]);
});

withProc.each([
  ['a session of its own', "setsid sh -c 'echo $$; exec sleep 100' & wait"],
  ['a group of its own', "timeout 100 sh -c 'echo $$; exec sleep 100' & wait"],
])('it reaches a descendant in %s', async (_, script) => {
  const run = await tree(script);
  const pids = await readPids(run.output, 1);
  run.close();
  await gone(pids);
  expect((await run.exited).signal).toBe('SIGTERM');
});

withProc('it reaches a group that outlived the command', async () => {
  const run = await tree("timeout 100 sh -c 'echo $$; exec sleep 100' & read line", { stdin: 'pipe' });
  const pids = await readPids(run.output, 1);
  run.child.stdin.end('\n');
  await run.exited;
  expect(isAlive(pids[0])).toBe(true);
  run.close();
  await gone(pids);
});

withSh("it signals only the command's group, and nothing once that is empty", async () => {
  const bystander = spawn('sleep', ['100']);
  const [over, running] = await Promise.all([tree('true'), tree('sleep 100 & echo $!; wait')]);
  await over.output.load();
  const pids = await readPids(running.output, 1);
  const kill = vi.spyOn(process, 'kill');
  over.close();
  running.close();
  await gone(pids);
  expect(kill.mock.calls.filter(([, signal]) => signal !== 0)).toEqual([[-running.child.pid, 'SIGTERM']]);
  kill.mockRestore();
  expect(isAlive(bystander.pid)).toBe(true);
  bystander.kill();
});

withSh('it listens for signals only while a tree lives', async () => {
  const { done } = program(`
    const run = await Catcher.spawn('cat', { killTree: true, stdin: 'pipe' });
    const during = process.listenerCount('SIGINT');
    run.child.stdin.end();
    await run.exited;
    console.log(during, process.listenerCount('SIGINT'));`);
  expect((await done).printed).toBe('1 0\n');
});

describe.runIf(has.sh()).concurrent('when this process ends', () => {
  const RESEND = `process.on('SIGTERM', function alone() {
    if (process.listenerCount('SIGTERM') === 1) process.off('SIGTERM', alone).kill(process.pid, 'SIGTERM');
  })`;
  const SECOND_COPY = `await (await import('./dist/index.cjs')).Catcher.spawn('sleep', ['100'], { killTree: true })`;

  /** The tree's shell writes down which signal it got. Its child ignores SIGINT, as any started with & does. */
  async function start(name, then) {
    const note = join(folder, name);
    const traps = ['INT', 'TERM', 'HUP'].map(
      (signal) => `trap 'sleep .05; echo ${signal} >"$0"; exit' ${signal}`,
    );
    const script = `${traps.join(';')}; sh -c 'echo $$; exec sleep 100' & wait`;
    const { child, done } = program(`
      const run = await Catcher.spawn('sh', ${JSON.stringify(['-c', script, note])}, { killTree: true });
      const line = await run.output.cursor().readUntil('\\n');
      ${then};
      console.log(String(line));`);
    const pid = Number.parseInt((await once(child.stdout, 'data'))[0], 10);
    return { child, done, pid, noted: () => readFileSync(note, { encoding: 'utf8', flag: 'a+' }) };
  }

  test.each([
    ['process.exit()', 'setImmediate(() => process.exit(3))', 3],
    ['close() and process.exit()', 'run.close(); setImmediate(() => process.exit(3))', 3],
  ])('by %s, the tree cleans up and is gone', async (name, then, exitCode) => {
    const { done, pid, noted } = await start(name, then);
    expect(await done).toMatchObject({ exitCode });
    await gone([pid]);
    expect(noted()).toBe('TERM\n');
  });

  test.each([
    ['SIGINT', 'alone', ''],
    ['SIGHUP', 'alone', ''],
    ['SIGTERM', 'beside a listener that sends it again', RESEND],
    ['SIGTERM', 'beside a second copy of the library', SECOND_COPY],
  ])('by %s, %s, the tree gets it first', async (signal, name, then) => {
    const { child, done, pid, noted } = await start(signal + name, then);
    child.kill(signal);
    expect(await done).toMatchObject({ signal });
    await gone([pid]);
    expect(`SIG${noted()}`).toBe(`${signal}\n`);
  });

  test('a program that handles Ctrl-C lives on, and the tree gets it as from the terminal', async () => {
    const { child, done, pid, noted } = await start('handled', "process.on('SIGINT', () => {})");
    child.kill('SIGINT');
    await eventually(() => noted() === 'INT\n');
    expect([isAlive(child.pid), isAlive(pid)]).toEqual([true, true]);
    child.kill('SIGTERM');
    expect(await done).toMatchObject({ signal: 'SIGTERM' });
    await gone([pid]);
  });
});
