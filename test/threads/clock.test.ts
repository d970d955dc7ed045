import { mock } from 'node:test';
import { afterEach, describe, expect, test, vi } from 'vitest';

const load = () => {
  vi.resetModules();
  return import('../../src/threads/clock.js');
};

const FAKES = {
  Vitest: () => vi.useFakeTimers(),
  'node:test': () => mock.timers.enable(),
};

afterEach(() => {
  vi.useRealTimers();
  mock.timers.reset();
});

describe.each(Object.entries(FAKES))('under the fake timers of %s', (_, fake) => {
  test.each(['before', 'after'])('installed %s the library loads, its timers run', async (when) => {
    if (when === 'before') fake();
    const clock = await load();
    if (when === 'after') fake();

    const cancelled = vi.fn();
    clock.clearTimeout(clock.setTimeout(cancelled, 1));
    clock.clearImmediate(clock.setImmediate(cancelled));
    const start = clock.now();
    await new Promise((resolve) => clock.setTimeout(resolve, 10));
    expect(clock.now() - start).toBeGreaterThan(0);
    expect(await new Promise((resolve) => clock.setImmediate(resolve, 'passed on'))).toBe('passed on');
    await new Promise<void>((resolve) => clock.nextTick(resolve));
    await new Promise<void>((resolve) => {
      let left = 3;
      const interval = clock.setInterval(() => {
        if (--left > 0) return;
        clock.clearTimeout(interval);
        resolve();
      }, 1);
    });
    expect(cancelled).not.toHaveBeenCalled();
  });
});
