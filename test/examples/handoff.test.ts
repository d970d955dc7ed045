import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('examples/handoff.js does every job somewhere', () => {
  const output = execFileSync(process.execPath, ['examples/handoff.js'], { encoding: 'utf8' });
  expect(output).toMatch(/^60 jobs done: \d+ here, \d+ in workers\n$/);
});
