import { spawnSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { sha256 } from '../support/bytes.js';

const start = (...command) =>
  spawnSync(process.execPath, ['examples/many-consumers.js', ...command], { encoding: 'utf8' });

test('the built-in command reaches every consumer', () => {
  const text = Array.from({ length: 100_000 }, (_, i) => `line ${i + 1}\n`).join('');
  const { stdout, status } = start();
  expect(status).toBe(0);
  expect(stdout).toContain(`bytes:   ${text.length}\nsha256:  ${sha256(text)}\n`);
  expect(stdout).toMatch(/lines: +100000\ntail: +line 99998\n +line 99999\n +line 100000\n$/);
});

test.each([
  ['', 0],
  ['a\r\n\xff\x00\x1bb', 2],
])('output %j is counted and hashed as it is', (text, lines) => {
  const bytes = Buffer.from(text, 'latin1');
  const { stdout } = start(process.execPath, '-e', `process.stdout.write(Buffer.from([${[...bytes]}]))`);
  expect(stdout).toContain(
    `sha256:  ${sha256(bytes)}\ngzip:    ${gzipSync(bytes).length} bytes\nlines:   ${lines}\n`,
  );
  expect(stdout).not.toContain('\x1b');
});

test('a failed command is reported with its exit code and stderr', () => {
  const code = "console.log('partial'); console.error('broken'); process.exitCode = 7";
  const { stdout, stderr, status } = start(process.execPath, '-e', code);
  expect([stdout, status]).toEqual(['', 7]);
  expect(stderr).toContain('exit code: 7\nstderr:\nbroken\n');
});

test('a command that does not exist is reported without a stack trace', () => {
  expect(start('no-such-command')).toMatchObject({ stderr: 'spawn no-such-command ENOENT\n', status: 1 });
});
