import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/ring.js gives one tagged signal to two workers', () => {
  const output = execFileSync(process.execPath, ['examples/ring.js'], { encoding: 'utf8' });
  expect(output).toBe(
    'quiet from 0: peak 0.25\nloud from 48000: peak 1\nsmoothed 96000 samples: peak 0.60\n',
  );
});
