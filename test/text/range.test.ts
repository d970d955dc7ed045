import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { seeded } from '../support/random.js';
import { isPending } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import {
  be,
  catcherOf,
  charactersOf,
  hex,
  invalid,
  joined,
  le,
  linesOf,
  randomText,
  raw,
  summary,
  UNICODE,
  utf8,
} from './support.js';

const JOBS = new URL('./jobs.js', import.meta.url);

/** Consecutive ranges that cover `length` bytes. */
function* rangesOf(random, length) {
  for (let start = 0; start < length; ) {
    const range = { start, length: random.int(0, random.pick([2, 9])) };
    start += range.length;
    yield range;
  }
}

async function joinedRanges(random, bytes, options) {
  using catcher = catcherOf(bytes, random.int(1, 9));
  let text = '';
  for (const range of rangesOf(random, bytes.length)) text += await catcher.cursor(range).text(options);
  return text;
}

/** A catcher that holds only the last `count` of `bytes`. */
async function lastOf(bytes, count) {
  const catcher = catcherOf(bytes, 1, { whenFull: 'drop-oldest', maxBytes: count });
  await catcher.load();
  return catcher;
}

describe('a character belongs to the range in which it starts', () => {
  test.each(UNICODE)('%s', async (_, encode, mark, encoding) => {
    const random = seeded(4);
    for (let round = 0; round < 100; round++) {
      const text = randomText(random, 20);
      const bytes = encode(mark + text);
      const characters = charactersOf(text, encode, mark);
      using catcher = catcherOf(bytes, random.int(1, 9));
      for (const range of rangesOf(random, bytes.length)) {
        const own = characters.filter(({ from }) => from >= range.start && from < range.start + range.length);
        const cursor = catcher.cursor(range);
        const options = { encoding, fatal: random.chance(0.7) };
        const got = random.chance(0.5)
          ? await cursor.text(options)
          : (await linesOf(cursor, { ...options, keepEnds: true })).join('');
        expect(got, `${bytes.toString('hex')} ${JSON.stringify(range)}`).toBe(joined(own));
      }
    }
  });

  test.each([
    ['shift_jis', { a: '61', '\n': '0a', 日: '93fa', 表: '955c', ｱ: 'b1' }],
    ['euc-jp', { a: '61', 日: 'c6fc', 丂: '8fb0a1', ｱ: '8eb1' }],
    ['euc-kr', { a: '61', 가: 'b0a1', 똠: '8c63' }],
    ['big5', { a: '61', 一: 'a440', 中: 'a4a4' }],
    ['gb18030', { a: '61', 1: '31', 中: 'd6d0', '😀': '9439fc36' }],
    ['iso-2022-jp', { a: '61', 日本: '1b2442467c4b5c1b2842' }],
  ])('%s', async (encoding, codes) => {
    const random = seeded(5);
    for (let round = 0; round < 60; round++) {
      const parts = Array.from({ length: random.int(0, 16) }, () => random.pick(Object.keys(codes)));
      const digits = parts.map((part) => codes[part]).join('');
      expect(await joinedRanges(random, hex(digits), { encoding }), digits).toBe(parts.join(''));
    }
  });

  test('damaged UTF-8 joins to the same replacements as the whole, and is an error in some range', async () => {
    const random = seeded(6);
    for (let round = 0; round < 200; round++) {
      const bytes = utf8(`.${randomText(random, 12)}.`);
      bytes[random.int(1, bytes.length - 1)] = random.int(0x80, 0xff);
      const label = bytes.toString('hex');
      expect(await joinedRanges(random, bytes, { fatal: false }), label).toBe(bytes.toString());
      const strict = await joinedRanges(random, bytes).catch((error) => error.code);
      expect(strict, label).toBe(
        utf8(bytes.toString()).equals(bytes) ? bytes.toString() : 'ERR_INVALID_TEXT',
      );
    }
  });

  test('in spill files, and in workers', async () => {
    const text = '😀é€'.repeat(3000);
    const bytes = be(`\ufeff${text}`);
    using catcher = catcherOf(bytes, 1000, { whenFull: 'spill', maxBytes: 4096 });
    await catcher.load();
    const range = (start, length) =>
      inWorker(JOBS, 'readRange', { handle: catcher.share(), start, length }).result;
    const parts = [
      catcher.cursor({ length: 8003 }).text(),
      range(8003, 8002),
      catcher.cursor({ start: 16_005 }).text(),
    ];
    expect((await Promise.all(parts)).join('')).toBe(text);
  });
});

describe('the end of a range', () => {
  test('waits for the rest of its last character, and for nothing else', async () => {
    const { catcher, writer } = Catcher.withWriter();
    await writer.write(utf8('a€').subarray(0, 3));
    expect(await catcher.cursor({ length: 1 }).text()).toBe('a');
    const text = catcher.cursor({ length: 2 }).text();
    expect(await isPending(text)).toBe(true);
    await writer.write(utf8('€').subarray(2));
    expect(await text).toBe('a€');
  });

  test('leaves the cursor at its own end', async () => {
    const cursor = Catcher.from(utf8('aé')).cursor({ length: 2 });
    expect([await cursor.text(), cursor.position]).toEqual(['aé', 2]);
  });

  test('under endAtFailure, a character that the failure cut off is dropped', async () => {
    const catcher = catcherOf(utf8('caf€').subarray(0, 5), 1, { error: new Error('killed') });
    const cursor = () => catcher.cursor({ endAtFailure: true });
    expect(await cursor().text()).toBe('caf');
    expect(await linesOf(cursor())).toEqual(['caf']);
    expect(await cursor().excerpt({ head: 9 })).toMatchObject({ head: 'caf', tail: '' });
  });

  test.each([
    ['a failure cut off is dropped', new Error('killed'), 'caf'],
    ['a clean end cut off is an error', undefined, invalid(3)],
  ])('a character that %s', async (_, error, expected) => {
    for (const length of [4, 5]) {
      const catcher = catcherOf(utf8('caf€').subarray(0, 5), 1, { error });
      expect(await catcher.cursor({ length }).text().catch(summary)).toBe(expected);
    }
  });
});

describe('the start of a range', () => {
  test.each([
    [{ encoding: 'windows-1252' }, '£5'],
    [{}, invalid(1)],
    [{ fatal: false }, '\ufffd5'],
  ])('a byte after a header is no fragment, with %j', async (options, expected) => {
    for (const retain of ['all', 'unread']) {
      const cursor = catcherOf(raw('\n\xa35'), 1, { retain }).cursor();
      await cursor.readUntil('\n');
      expect(await cursor.text(options).catch(summary)).toBe(expected);
    }
  });

  test('U+FEFF is a mark only at offset 0', async () => {
    expect(await Catcher.from(utf8('a\ufeffb')).cursor({ start: 1 }).text()).toBe('\ufeffb');
  });

  test.each([
    [le('\ufeffあい'), undefined, 'あい'],
    [be('\ufeffa'), 'utf-16', 'a'],
  ])('the mark still decides after a seek', async (bytes, encoding, expected) => {
    const cursor = Catcher.from(bytes).cursor();
    await cursor.seek(2);
    expect(await cursor.text({ encoding })).toBe(expected);
  });

  test.each([
    ['UTF-8', utf8('lost😀é'), 4, undefined, 'é'],
    ['UTF-8 with four continuations', raw('lost\x80\x80\x80\x80a'), 5, undefined, invalid(7)],
    ['UTF-16', le('lost😀é'), 5, 'utf-16le', 'é'],
    ['UTF-16 that has lost its mark', le('\ufefflost, hello'), 10, undefined, invalid(14)],
    ['Shift JIS', hex('93fa93fa93fa'), 3, 'sjis', invalid(3)],
  ])('when the bytes before it are gone: %s', async (_, bytes, count, encoding, expected) => {
    const catcher = await lastOf(bytes, count);
    expect(await catcher.cursor({ start: 'oldest' }).text({ encoding }).catch(summary)).toBe(expected);
  });

  test('unmarked UTF-16 may follow a header of odd length', async () => {
    const encoding = 'utf-16le';
    const withBody = (body) => Catcher.from(Buffer.concat([raw('ab\n'), le(body)]));
    const cursor = withBody('あい').cursor();
    await cursor.readUntil('\n');
    expect([await cursor.clone().text({ encoding }), await cursor.text({ encoding })]).toEqual([
      'あい',
      'あい',
    ]);
    expect(await withBody('hello').cursor({ start: 3 }).text({ encoding })).toBe('hello');
  });

  test.each(['😀一あ', '好。。。。。好'])(
    'ranges of unmarked %s are not taken for letters after a header',
    async (text) => {
      for (const [encode, encoding] of [
        [le, 'utf-16le'],
        [be, 'utf-16be'],
      ]) {
        const catcher = Catcher.from(encode(text));
        for (const start of [1, 3, 5]) {
          const parts = [{ length: start }, { start }].map((range) =>
            catcher.cursor(range).text({ encoding }),
          );
          expect((await Promise.all(parts)).join('')).toBe(text);
        }
      }
    },
  );

  test('a seek into a code unit of unmarked UTF-16 finds the next', async () => {
    const cursor = Catcher.from(le('hello, world')).cursor();
    await cursor.seek(-11, 'end');
    expect(await cursor.text({ encoding: 'utf-16le' })).toBe('world');
  });

  test('a length before Shift JIS is not taken for the start of a character', async () => {
    const cursor = Catcher.from(hex('0000009393fa')).cursor();
    await cursor.readExactly(4);
    expect(await cursor.text({ encoding: 'sjis' })).toBe('日');
  });
});
