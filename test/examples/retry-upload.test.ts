import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { sha256 } from '../support/bytes.js';

const upload = (...command) =>
  spawnSync(process.execPath, ['examples/retry-upload.js', ...command], { encoding: 'utf8' });

const report = (body) =>
  `attempt 1: connection lost\nattempt 2: status 503\nuploaded ${body.length} bytes, sha256 ${sha256(body)}\n`;

test('the third attempt delivers a body that is larger than the buffer', () => {
  const body = Array.from({ length: 300 }, (_, i) => `${'row,'.repeat(2500)}${i}\n`).join('');
  expect(upload()).toMatchObject({ stdout: report(body), stderr: '', status: 0 });
});

test('an empty body is uploaded too', () => {
  expect(upload(process.execPath, '-e', '0')).toMatchObject({ stdout: report(''), status: 0 });
});

test('the output of a command that fails is never accepted', () => {
  const { stdout, stderr, status } = upload(process.execPath, '-p', 'process.exitCode = 3');
  expect(status).toBe(1);
  expect(stderr).toContain('exited with code 3');
  expect(stdout).not.toMatch(/503|uploaded/);
});
