import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect, pattern, pieces } from '../../support/bytes.js';
import { isPending, thrown } from '../../support/steps.js';
import { code, endless, KiB, MiB } from '../support.js';

const digits = (options) => Catcher.from(pieces(Buffer.from('0123456789'), 3), options);

describe('replay', () => {
  test('after the end, a cursor at any offset gets the rest', async () => {
    const catcher = digits();
    await catcher.load();
    for (let start = 0; start <= 12; start++) {
      expect(await catcher.cursor({ start }).text()).toBe('0123456789'.slice(start));
    }
    expect(await catcher.cursor({ start: 'now' }).text()).toBe('');
    expect(await catcher.cursor({ start: 2, length: 3 }).text()).toBe('234');
  });

  test('peeking through 1-byte chunks consumes nothing, and is short only at the end', async () => {
    const cursor = Catcher.from(pieces(pattern(5000), 1)).cursor();
    expect(await cursor.peek(4100)).toEqual(pattern(4100));
    expect(await cursor.peek(6000)).toEqual(pattern(5000));
    expect(await cursor.bytes()).toEqual(pattern(5000));
  });

  test('one read spans chunks, and bytes that are not pulled yet', async () => {
    const growth = { kind: 'constant', size: 16 };
    const catcher = Catcher.from(pieces(pattern(1000), 10), { growth, readAhead: 0 });
    await catcher.readAt(0, 100);
    const into = Buffer.alloc(100);
    const cursor = catcher.cursor();
    expect([cursor.available, cursor.readSync(into), cursor.available]).toEqual([100, 100, 0]);
    expect(into).toEqual(pattern(100));
    expect(await catcher.cursor({ start: 95 }).readExactly(200)).toEqual(pattern(200, 95));
  });

  test("what is not lent is the caller's own, also when shared", async () => {
    const catcher = digits();
    catcher.share();
    const cursor = catcher.cursor();
    const results = [
      cursor.peek(2),
      cursor.readExactly(2),
      cursor.readUntil('5'),
      cursor.bytes(),
      catcher.readAt(0, 10),
    ];
    for (const bytes of await Promise.all(results)) expect(bytes.fill(0).buffer).toBeInstanceOf(ArrayBuffer);
    expect(await catcher.cursor().text()).toBe('0123456789');
  });

  test('a clone has the same position and end, and goes its own way', async () => {
    const cursor = digits().cursor({ length: 6 });
    await cursor.skip(2);
    const clone = cursor.clone();
    expect([await cursor.text(), await clone.text(), cursor.position]).toEqual(['2345', '2345', 6]);
  });

  test('load() reports each new length', async () => {
    const lengths = [];
    const catcher = Catcher.from(pieces(pattern(3 * MiB), 64 * KiB));
    expect(await catcher.load({ onProgress: (length) => lengths.push(length) })).toBe(3 * MiB);
    expect(lengths.length).toBeGreaterThan(1);
    expect(lengths).toEqual([...new Set(lengths)].sort((a, b) => a - b));
    expect(lengths.at(-1)).toBe(3 * MiB);
  });

  test('readAt() allocates what there is, not what was asked for', async () => {
    expect(String(await digits().readAt(7, Number.MAX_SAFE_INTEGER - 7))).toBe('789');
    expect(await digits().readAt(70, 1)).toHaveLength(0);
  });
});

describe('seeking', () => {
  test('counts from each origin, and stops at the end', async () => {
    const cursor = digits({ readAhead: 0 }).cursor();
    expect(await cursor.seek(4)).toBe(4);
    expect(await cursor.seek(-1, 'now')).toBe(5);
    expect(cursor.seekSync(-3, 'current')).toBe(2);
    expect(await cursor.seek(-2, 'end')).toBe(8);
    expect([await cursor.skip(5), cursor.skipSync(5)]).toEqual([2, 0]);
    expect(await cursor.seek(Number.MAX_SAFE_INTEGER, { signal: new AbortController().signal })).toBe(10);
  });

  test('before 0 is a RangeError that leaves the position', async () => {
    const cursor = digits().cursor({ start: 3 });
    for (const [offset, from] of [[-1], [-4, 'current'], [-11, 'end']]) {
      await expect(cursor.seek(offset, from)).rejects.toThrow(RangeError);
    }
    expect(await cursor.text()).toBe('3456789');
  });

  test('a wait for an offset ends when the length jumps past it', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const seeking = catcher.cursor().seek(5);
    await writer.write('abc');
    expect(await isPending(seeking)).toBe(true);
    await writer.write('defghij');
    expect(await seeking).toBe(5);
  });

  test('a timed-out seek leaves the cursor usable', () => {
    const cursor = Catcher.from(endless(10)).cursor();
    expect(thrown(() => cursor.seekSync(0, 'end', { timeout: 1 }))).toMatchObject(code('ERR_TIMEOUT'));
    expect(cursor.readExactlySync(5)).toEqual(pattern(5));
  });
});

describe('exact reads', () => {
  test('readExactly() past the end leaves the position', async () => {
    const cursor = digits().cursor({ start: 7 });
    await expect(cursor.readExactly(4)).rejects.toMatchObject(code('ERR_UNEXPECTED_END'));
    expect(String(await cursor.readExactly(3))).toBe('789');
    expect(await cursor.readExactly(0)).toHaveLength(0);
  });

  test.each([1, 2, 3, 5, 64])('readUntil() finds delimiters across chunks of %i', async (size) => {
    const growth = { kind: 'constant', size };
    const text = 'a\r\n\rb\r\n\r\nc€€d';
    const cursor = Catcher.from(pieces(Buffer.from(text), size), { growth, readAhead: 0 }).cursor();
    await expect(cursor.readUntil('\r\n\r\n', { maxBytes: 8 })).rejects.toMatchObject(
      code('ERR_TOO_LONG', { limit: 8 }),
    );
    expect(String(await cursor.readUntil('\r\n\r\n', { maxBytes: 9 }))).toBe('a\r\n\rb\r\n\r\n');
    expect(String(cursor.readUntilSync('€'))).toBe('c€');
    await expect(cursor.readUntil(Uint8Array.of(0))).rejects.toMatchObject(code('ERR_UNEXPECTED_END'));
    expect(await cursor.text()).toBe('€d');
  });

  test('readUntil() gets through 64 MiB in small pieces, and no further', async () => {
    const piece = Buffer.alloc(256, 'x');
    const source = function* () {
      for (;;) yield piece;
    };
    const cursor = Catcher.from(source(), { readAhead: 0 }).cursor();
    await expect(cursor.readUntil('xy')).rejects.toMatchObject(code('ERR_TOO_LONG', { limit: 64 * MiB }));
    expect(cursor.position).toBe(0);
  });
});

describe('records', () => {
  test.each([
    {},
    { growth: { kind: 'constant', size: 10 } },
    { whenFull: 'wait', maxBytes: 1000 },
    { whenFull: 'spill', maxBytes: 1000 },
  ])('no chunk splits one, and a partial last one is an error: %o', async (options) => {
    for (const shared of [false, true]) {
      const data = pattern(7 * 50_000 + 3);
      using catcher = Catcher.from(new Blob([...pieces(data, 20_000)]).stream(), {
        ...options,
        recordSize: 7,
      });
      if (shared) catcher.release(catcher.share());
      const cursor = catcher.cursor();
      if (options.whenFull === 'spill') await catcher.load().catch(() => {});
      const remainders = new Set();
      const { bytes, error } = await collect(
        (async function* () {
          for await (const chunk of cursor) yield remainders.add(chunk.length % 7) && chunk;
        })(),
      );
      expect([...remainders]).toEqual([0]);
      expect(bytes.equals(data.subarray(0, -3))).toBe(true);
      expect(error).toMatchObject(code('ERR_UNEXPECTED_END'));
    }
  });
});
