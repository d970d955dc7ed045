jest.mock('node:child_process', () => ({ ...jest.requireActual('node:child_process'), spawn: jest.fn() }));

const { execFile, spawn } = require('node:child_process');
const { text } = require('node:stream/consumers');
const { Catcher } = require('bytecatcher');
const { checkChunking, Recording } = require('bytecatcher/replay');

const recording = Recording.of(['played\n'], { stderr: 'note\n' });
spawn.mockImplementation((_command, _args, options) => recording.play().toChild(options));
const REAL = [process.execPath, ['-p', '"real"']];

test('own code and Catcher.spawn, but not execFile', async () => {
  expect(await text(spawn(...REAL).stdout)).toBe('played\n');
  const run = await Catcher.spawn(...REAL);
  expect(await run.result()).toMatchObject({ exitCode: 0, stdout: 'played\n', stderr: 'note\n' });
  expect(await text(execFile(...REAL).stdout)).toBe('real\n');
});

test("the rest of replay works in Jest's realm", async () => {
  const redacted = await Recording.record(['a key b'], { redact: [/key/, 'b'] });
  expect(`${redacted.bytes()}`).toBe('a *** *');
  expect((await recording.play().toRun().result()).stdout).toBe('played\n');
  await checkChunking('"é"', async (playback) => [
    await playback.toResponse().json(),
    new Headers({ a: 'b' }),
  ]);
});
