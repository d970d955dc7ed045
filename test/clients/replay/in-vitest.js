import { spawn } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { execa } from 'execa';
import { expect, test, vi } from 'vitest';

vi.mock('node:child_process', async (original) => ({ ...(await original()), spawn: vi.fn() }));

const recording = Recording.of(['played\n'], { stderr: 'note\n' });
vi.mocked(spawn).mockImplementation((_command, _args, options) => recording.play().toChild(options));
const REAL = [process.execPath, ['-p', '"real"']];

test('own code', async () => {
  expect(await text(spawn(...REAL).stdout)).toBe('played\n');
});

test('Catcher.spawn, as it is inlined', async () => {
  const run = await Catcher.spawn(...REAL);
  expect(await run.result()).toMatchObject({ exitCode: 0, stdout: 'played\n', stderr: 'note\n' });
});

test('not a package that is not inlined, and not execFile', async () => {
  expect((await execa(...REAL)).stdout).toBe('real');
  const { execFile } = await import('node:child_process');
  expect(await text(execFile(...REAL).stdout)).toBe('real\n');
});
