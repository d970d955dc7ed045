import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { inspectAs } from '../src/inspect.js';

class Private {
  readonly #level = 3;

  static {
    inspectAs(Private, 'Gauge', (gauge) => ({ level: gauge.#level, unknown: undefined, range: [0, 9] }));
  }
}

test('a class shows its public name and the figures that it has', () => {
  expect(inspect(new Private())).toBe('Gauge { level: 3, range: [ 0, 9 ] }');
  expect(Object.keys(Private.prototype)).toEqual([]);
});

test("the caller's depth and colours count", () => {
  const nested = { gauge: new Private() };
  expect(inspect(nested, { depth: 0 })).toBe('{ gauge: [Gauge] }');
  expect(inspect(nested, { depth: 1 })).toBe('{ gauge: Gauge { level: 3, range: [Array] } }');
  expect(inspect(nested, { depth: null })).toContain('[ 0, 9 ]');
  expect(inspect(nested, { colors: true })).toContain(inspect(3, { colors: true }));
});
