import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const run = (name) => promisify(execFile)(process.execPath, [`examples/${name}.js`]);

test('examples/shell-tool.js polls, cuts a long report, and times out', async () => {
  expect((await run('shell-tool')).stdout.split('\n')).toEqual([
    'first poll: line 1',
    'line 1',
    'line 2',
    '[... 8860 bytes left out ...]',
    'line 999',
    'line 1000',
    '(exit code 0)',
    '(timed out)',
    '',
  ]);
});

test('examples/task-runner.js labels both outputs, and stops the task that runs on', async () => {
  const { stdout, stderr } = await run('task-runner');
  expect(stdout).toMatch(/^\S+Z \[test\] 3 passed\nwatch: SIGTERM\ntest: exit code 1\n$/);
  expect(stderr).toMatch(/^\S+Z \[test\] 1 failed\n$/);
});

test('examples/dev-server.js uses a server, and frees its port', async () => {
  expect((await run('dev-server')).stdout).toBe('got: hello\nthe port is free\nserver log: GET /page\n');
});
