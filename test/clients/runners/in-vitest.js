import { test, vi } from 'vitest';
import { declare, ENTRY_POINTS } from './scenarios.cjs';

vi.useFakeTimers();
const library = {};
for (const name of ENTRY_POINTS) Object.assign(library, await import(name));
declare(
  test,
  () => library,
  (ms) => vi.advanceTimersByTime(ms),
);
