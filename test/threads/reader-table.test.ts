import { expect, test, vi } from 'vitest';
import { CREATOR, IDLE, ReaderTable } from '../../src/threads/reader-table.js';
import { Words } from '../../src/threads/words.js';

const READING = 1;
const EVICTED = 2;

const fixedTable = (capacity) =>
  new ReaderTable(new Words(new SharedArrayBuffer(ReaderTable.wordsFor(capacity) * 4)), capacity);

test('gives out each slot once, and again after it is freed', () => {
  const table = fixedTable(3);
  const slots = [0, 1, 2].map(() => table.claim(CREATOR));
  expect(slots.map((slot) => slot.index)).toEqual([0, 1, 2]);
  expect(table.claim(CREATOR)).toBeUndefined();
  expect([slots[1].free(), slots[1].free()]).toEqual([true, false]);
  expect(table.claim(CREATOR).index).toBe(1);
});

test('a slot shows to scans only once it is activated, which changes the revision', () => {
  const table = fixedTable(2);
  const { revision } = table;
  const slot = table.claim(CREATOR);
  expect([table.size, table.count(READING), slot.role]).toEqual([1, 0, IDLE]);
  expect(slot.activate(READING)).toBe(true);
  expect([table.count(READING), slot.role, slot.intact]).toEqual([1, READING, true]);
  expect(table.revision).not.toBe(revision);
});

test('a tenant sees that it was recast, and can still free its slot', () => {
  const table = fixedTable(1);
  const slot = table.claim(CREATOR);
  slot.activate(READING);
  expect(table.recast(slot.index, slot.status, EVICTED)).toBe(true);
  expect([slot.intact, slot.role, slot.free()]).toEqual([false, EVICTED, true]);
});

test('nothing from an earlier tenancy touches a later one', () => {
  const table = fixedTable(1);
  const earlier = table.claim(CREATOR);
  earlier.activate(READING);
  earlier.free();
  const later = table.claim(CREATOR);
  later.activate(READING);
  expect([earlier.intact, earlier.role]).toEqual([false, IDLE]);
  expect([table.recast(0, earlier.status, EVICTED), earlier.activate(EVICTED), earlier.free()]).toEqual([
    false,
    false,
    false,
  ]);
  expect(later.intact).toBe(true);
});

test("release frees one holder's slots, and no other", () => {
  const table = fixedTable(3);
  const [gone, stays] = [table.newHolder(), table.newHolder()];
  expect(new Set([CREATOR, gone, stays]).size).toBe(3);
  const slots = [gone, stays, gone].map((holder) => table.claim(holder));
  const beforeFree = vi.fn();
  expect([table.release(gone, beforeFree), table.release(gone)]).toEqual([2, 0]);
  expect(beforeFree.mock.calls.map(([index]) => index)).toEqual([0, 2]);
  expect(slots.map((slot) => slot.intact)).toEqual([false, true, false]);
});

test('release recovers the slot of a thread that stopped at any operation', () => {
  const stop = new Error('terminated');
  let finished = false;
  for (let limit = 0; !finished; limit++) {
    const table = fixedTable(1);
    const holder = table.newHolder();
    let operations = 0;
    const stopping = new Proxy(table.words, {
      get(words, name) {
        if (operations++ === limit) throw stop;
        return words[name].bind(words);
      },
    });
    try {
      const slot = new ReaderTable(stopping, 1).claim(holder);
      slot.activate(READING);
      finished = slot.free();
    } catch (error) {
      expect(error).toBe(stop);
    }
    table.release(holder);
    expect(table.count(READING)).toBe(0);
    expect(table.claim(CREATOR).activate(READING)).toBe(true);
  }
});

test('grows before and after it is shared, in every view', () => {
  const words = Words.local(ReaderTable.wordsFor(0));
  const table = new ReaderTable(words, 100);
  const fill = (view, slots) => Array.from({ length: slots }, () => view.claim(CREATOR).activate(READING));
  fill(table, 10);
  const other = new ReaderTable(new Words(words.share(ReaderTable.wordsFor(100))), 100);
  fill(other, 90);
  expect([table.count(READING), table.claim(CREATOR)]).toEqual([100, undefined]);
});
