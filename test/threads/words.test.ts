import { describe, expect, test } from 'vitest';
import { Words } from '../../src/threads/words.js';

describe.each([
  ['local', () => Words.local(4)],
  ['shared', () => new Words(new SharedArrayBuffer(24), 8, 4)],
])('%s words', (_, make) => {
  test('wrap at 32 bits, and swap only the expected value', () => {
    const words = make();
    words.store(1, 2 ** 31 - 1);
    expect([words.add(1, 1), words.or(1, 1)]).toEqual([-(2 ** 31), 1 - 2 ** 31]);
    expect([words.replace(0, 1, 5), words.replace(0, 0, 6), words.load(0)]).toEqual([false, true, 6]);
  });

  test('hold any number when wide', () => {
    const words = make();
    const max = Number.MAX_SAFE_INTEGER;
    expect([words.raiseWide(2, max), words.raiseWide(2, max - 1), words.loadWide(2)]).toEqual([
      true,
      false,
      max,
    ]);
    expect([words.replaceWide(2, 0, 1), words.replaceWide(2, max, Infinity)]).toEqual([false, true]);
    expect([words.loadWide(0), words.loadWide(2)]).toEqual([0, Infinity]);
  });
});

test('sharing keeps the values, and happens once', () => {
  const words = Words.local(4);
  words.store(0, 1);
  words.storeWide(2, 2 ** 40);
  const memory = words.share();
  const other = new Words(memory);
  other.add(0, 1);
  expect([words.load(0), other.loadWide(2), words.share() === memory]).toEqual([2, 2 ** 40, true]);
});
