import { declare, ENTRY_POINTS } from './scenarios.cjs';

const { jest } = import.meta;
jest.useFakeTimers();
const library = {};
for (const name of ENTRY_POINTS) Object.assign(library, await import(name));
declare(
  test,
  () => library,
  (ms) => jest.advanceTimersByTime(ms),
);
