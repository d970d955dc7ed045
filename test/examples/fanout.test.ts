import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/fanout.js serves two subscribers and evicts the third', () => {
  const output = execFileSync(process.execPath, ['examples/fanout.js'], { encoding: 'utf8' });
  expect(output).toBe('failures: 10\nbytes: 512000\nstuck subscriber: ERR_EVICTED\n');
});
