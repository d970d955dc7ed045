import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Catcher } from 'bytecatcher';
import { expect, test, vi } from 'vitest';
import { seeded } from '../support/random.js';
import { catcherOf, randomText, raw, UNICODE } from './support.js';

async function loaded(text) {
  const catcher = Catcher.from(raw(text));
  await catcher.load();
  return catcher;
}

test.each([
  ['', 1, 0],
  ['a\nb\nc\n', 2, 2],
  ['a\nb\nc', 2, 2],
  ['a\nb\n', 0, 4],
  ['a\nb\n', 9, 0],
  ['a\n\n\n', 2, 2],
  ['a\r\nb\rc\r\n', 1, 3],
])('the last lines of %j: %i start at %i', async (text, count, position) => {
  const cursor = (await loaded(text)).cursor();
  expect([await cursor.seekLastLines(count), cursor.position]).toEqual([position, position]);
});

test.each(UNICODE)('%s', async (_, encode, mark, encoding) => {
  const random = seeded(8);
  for (let round = 0; round < 20; round++) {
    const text = randomText(random, random.pick([20, 6000]));
    const spill = random.chance(0.3) ? { whenFull: 'spill', maxBytes: 2048 } : {};
    using catcher = catcherOf(encode(mark + text), 501, spill);
    await catcher.load();
    const lines = text.split(/(?<=\n)/);
    const count = random.int(1, lines.length + 1);
    const cursor = catcher.cursor();
    await cursor.seekLastLines(count, { encoding });
    expect(await cursor.text({ encoding })).toBe(lines.slice(-count).join(''));
  }
});

test('goes by what is stored now, and the cursor reads on from there', async () => {
  const { catcher, writer } = Catcher.withWriter();
  await writer.write('a\nb\nunfin');
  const cursor = catcher.cursor();
  const [position, text] = [cursor.seekLastLines(2), cursor.text()];
  expect(await position).toBe(2);
  await writer.write('ished\nc');
  await writer.end();
  expect(await text).toBe('b\nunfinished\nc');
});

test("stops at the oldest byte, and counts from the cursor's own end", async () => {
  const catcher = catcherOf(raw('aaaa\nbbbb\ncccc\n'), 1, { whenFull: 'drop-oldest', maxBytes: 8 });
  const overtaken = catcher.cursor({ length: 2 });
  await catcher.load();
  expect(await catcher.cursor({ start: 'now' }).seekLastLines(5)).toBe(7);
  expect(await overtaken.seekLastLines(1)).toBe(2);
  expect(await (await loaded('a\nb\nc\n')).cursor({ length: 4 }).seekLastLines(1)).toBe(2);
});

test('reads only the end of a file, as does an excerpt', async () => {
  const folder = fs.mkdtempSync(join(tmpdir(), 'last-lines-'));
  const path = join(folder, 'log');
  fs.writeFileSync(path, 'line\n'.repeat(1_000_000));
  const read = vi.spyOn(fs, 'read');
  const bytesRead = () => read.mock.calls.splice(0).reduce((sum, call) => sum + call[3], 0);
  try {
    using catcher = await Catcher.open(path);
    expect(await catcher.cursor().seekLastLines(10)).toBe(5_000_000 - 50);
    expect(bytesRead()).toSatisfy((count) => count >= 50 && count < 8192);
    expect(await catcher.cursor().excerpt({ head: 4, tail: 5 })).toMatchObject({
      head: 'line',
      tail: 'line\n',
    });
    expect(bytesRead()).toBeLessThan(200_000);
  } finally {
    read.mockRestore();
    fs.rmSync(folder, { recursive: true });
  }
});

test('rejects for misuse, and on a closed cursor', async () => {
  const cursor = Catcher.from(raw('a')).cursor();
  await expect(cursor.seekLastLines(-1)).rejects.toThrow(/count must be/);
  cursor.close();
  await expect(cursor.seekLastLines(1)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});
