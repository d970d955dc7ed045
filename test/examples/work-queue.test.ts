import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/work-queue.js does each job once', () => {
  const output = execFileSync(process.execPath, ['examples/work-queue.js'], { encoding: 'utf8' });
  expect(output).toMatch(/^100 results for 100 jobs\ncompressed to \d+ bytes\n$/);
});
