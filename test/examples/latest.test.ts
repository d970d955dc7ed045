import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/latest.js ends with the last report', () => {
  const output = execFileSync(process.execPath, ['examples/latest.js'], { encoding: 'utf8' });
  expect(output).toMatch(/^(\d+ primes up to \d+\n)*78498 primes up to 1000000\n$/);
});
