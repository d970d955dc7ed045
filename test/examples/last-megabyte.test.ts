import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/last-megabyte.js accounts for every byte', () => {
  let total = 0;
  for (let i = 1; i <= 500; i++) total += 4001 * `step ${i}\n`.length;
  expect(execFileSync(process.execPath, ['examples/last-megabyte.js'], { encoding: 'utf8' })).toBe(
    `wrote ${total} bytes, kept ${2 ** 20}, dropped ${total - 2 ** 20}\nlast line: done 500\n`,
  );
});
