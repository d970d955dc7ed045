import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catcher } from 'bytecatcher';
import { checkChunking, Recording } from 'bytecatcher/replay';
import { expect, test } from 'vitest';
import { has, nodeCommand } from '../support/system.js';
import { eventsOf, fileText, scratch, written } from './support.js';

/** Writes each line of its input to the output that the line names, and exits with 3 at the end. */
const ECHO = nodeCommand(`readline.createInterface({ input: process.stdin })
  .on('line', (line) => process[line.split(' ')[0]].write(line + '\\n')).on('close', () => (process.exitCode = 3))`);
const WAITS = nodeCommand("console.log('ready'); setInterval(() => {}, 1000)");

async function linesOf(run) {
  const lines = [];
  for await (const { text } of run.lines()) lines.push(text);
  return lines;
}

test('a run is recorded with both outputs in their order, live and after its end', async () => {
  await using run = await Catcher.spawn(...ECHO, { stdin: 'pipe' });
  const [live, otherReader] = [Recording.record(run), linesOf(run)];
  const lines = ['stdout 1', 'stderr 2', 'stdout 3'];
  for (const line of lines) {
    run.child.stdin.write(`${line}\n`);
    await run.waitFor(line);
  }
  run.child.stdin.end();
  const text = await fileText(await live);
  expect(text).toBe(
    "bytecatcher recording 1\nstdout 'stdout 1\\n'\nstderr 'stderr 2\\n'\nstdout 'stdout 3\\n'\nexit 3\n",
  );
  expect(await otherReader).toEqual(lines);

  const late = await Recording.record(run);
  expect(await fileText(late)).toBe(text);
  expect((await run.result()).stdout).toBe('stdout 1\nstdout 3\n');
  expect(await linesOf(late.play().toRun())).toEqual(lines);
  expect((await late.play().toRun({ stderr: 'merge' }).result()).stdout).toBe(`${lines.join('\n')}\n`);
});

test('a late recording has the times of the run', async () => {
  const source = await written("+0ms stdout 'a'", "+40ms stderr 'b'", '+40ms exit 0');
  await using run = source.play({ speed: 1 }).toRun();
  await run.result();
  const path = join(scratch(), 'test.rec');
  await (await Recording.record(run)).save(path);
  const delays = readFileSync(path, 'utf8')
    .match(/(?<=^\+)\d+/gm)
    .map(Number);
  expect(delays[0] + delays[1]).toBeGreaterThan(30);
  expect(delays[0] + delays[1] + delays[2]).toBeGreaterThan(70);
});

test('a run keeps its order however many chunks it has', async () => {
  const lines = Array.from({ length: 600 }, (_, i) => `${i}`);
  const source = await written(
    ...lines.map((line) => `+0ms ${line % 3 ? 'stdout' : 'stderr'} '${line}\\n'`),
    '+0ms exit 0',
  );
  expect(await linesOf(source.play().toRun())).toEqual(lines);
  expect((await source.play().toRun({ stderr: 'merge' }).result()).stdout).toBe(`${lines.join('\n')}\n`);
});

test('a run that has lost bytes is refused, and not saved without them', async () => {
  const noisy = Recording.of(['abcdef'], { stderr: 'x'.repeat(200_000) }).play({ chunks: 1 });
  for (const [options, words] of [
    [{}, "all of its stderr. Spawn it with stderr: 'separate'"],
    [{ stderr: 'merge', whenFull: 'drop-oldest', maxBytes: 4 }, 'all of its stdout'],
  ]) {
    await using run = noisy.toRun(options);
    await run.result();
    await expect(Recording.record(run)).rejects.toMatchObject({
      code: 'ERR_RELEASED',
      message: expect.stringContaining(words),
    });
  }
});

test('giving up leaves a run alone, unless it came by a promise', async () => {
  await using run = await Catcher.spawn(...WAITS);
  await expect(Recording.record(run, { maxBytes: 2 })).rejects.toMatchObject({ code: 'ERR_FULL' });
  await expect(Recording.record(run, { signal: AbortSignal.abort('no') })).rejects.toBe('no');
  await expect(Recording.record(run, { drainTimeout: 1 })).rejects.toThrow('Pass it to Catcher.spawn');
  expect([run.child.killed, run.output.stats().cursors]).toEqual([false, 0]);

  const path = join(scratch(), 'test.rec');
  await expect(Recording.use(path, async () => run, { mode: 'auto', maxBytes: 2 })).rejects.toThrow(
    'maxBytes',
  );
  expect([(await run.exited).signal, existsSync(path)]).toEqual(['SIGTERM', false]);
});

test('a run that is closed meanwhile is not taken for complete', async () => {
  const run = Recording.of(['a']).play({ stallAt: 1 }).toRun();
  const recording = Recording.record(run);
  run.close();
  await expect(recording).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test.runIf(has.signals())('a run that was cut off fails in the replay, even with exit code 0', async () => {
  await using run = await Catcher.spawn(
    ...nodeCommand(`process.on('SIGTERM', () => process.exit(0)); ${WAITS[1][1]}`),
  );
  await run.waitFor('ready');
  await run.stop();
  const recording = await Recording.record(run);
  expect(await fileText(recording)).not.toContain(process.execPath);
  const { exitCode, stdout, failure } = await recording.play().toRun().result();
  expect([exitCode, stdout, failure.code]).toEqual([0, 'ready\n', 'ERR_SOURCE_FAILED']);
});

test('exit takes the place of the recorded end', async () => {
  const recording = Recording.of(['abc'], { exitCode: 1 });
  const endOf = async (options) => (await eventsOf(recording.play(options).toChild())).slice(1, -1);
  expect(await endOf({ exit: null })).toEqual(['stdout abc', 'exit 1 null']);
  expect(await endOf({ exit: 0 })).toEqual(['stdout abc', 'exit 0 null']);
  expect(await endOf({ exit: 'SIGSEGV', endAt: 2 })).toEqual(['stdout ab', 'exit null SIGSEGV']);
  await expect(Catcher.from(recording.play({ exit: 7 })).load()).rejects.toMatchObject({ exitCode: 7 });
  expect(() => recording.play({ exit: 1, failAt: 0 })).toThrow('failAt contradicts exit');
  expect(() => recording.play({ exit: 'kill' })).toThrow("exit must be a signal's name");
});

test('checkChunking passes the lines of a run', async () => {
  const recording = await written(
    "+0ms stdout 'é\\n'",
    "+0ms stderr 'ü\\n'",
    "+0ms stdout 'b\\n'",
    '+0ms exit 1',
  );
  await checkChunking(recording, (playback) => linesOf(playback.toRun()), { runs: 50 });
});
