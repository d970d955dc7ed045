import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test("examples/gzipped-lines.js reads a gzipped child's lines from two cursors", () => {
  const output = execFileSync(process.execPath, ['examples/gzipped-lines.js'], { encoding: 'utf8' });
  expect(output).toBe('lines: 20000\nfirst error: ERROR request 5000\n');
});
