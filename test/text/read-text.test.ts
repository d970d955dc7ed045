import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pieces } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending, thrown } from '../support/steps.js';
import { catcherOf, invalid, le, randomText, raw, summary, UNICODE, utf8, waitingAfter } from './support.js';

const WINDOW = { maxBytes: 8, whenFull: 'wait', retain: 'unread' };

/** All the text, and then a summary of the error if there is one. */
async function readAll(read) {
  let all = '';
  try {
    for (let text = await read(); text !== null; text = await read()) {
      expect(text).not.toBe('');
      all += text;
    }
    return all;
  } catch (error) {
    return `${all} ${summary(error)}`;
  }
}

describe('polling', () => {
  test('gives the whole characters at once, and leaves an unfinished one', async () => {
    const { cursor, writer } = waitingAfter('a\xe2\x82');
    expect([await cursor.readText(), cursor.position]).toEqual(['a', 1]);
    expect([cursor.tryReadText(), cursor.position]).toEqual([undefined, 1]);
    const next = cursor.readText();
    expect(await isPending(next)).toBe(true);
    writer.tryWrite(raw('\xacb'));
    expect([await next, cursor.position]).toEqual(['€b', 5]);
    await writer.end();
    expect([await cursor.readText(), cursor.readTextSync(), cursor.tryReadText()]).toEqual([
      null,
      null,
      null,
    ]);
  });

  test('gives all that is stored, across chunks and after an earlier look', () => {
    const { cursor, writer } = waitingAfter('ab', { growth: { kind: 'constant', size: 4 } });
    expect(cursor.tryReadText({ maxBytes: 1 })).toBe('a');
    for (const piece of pieces(utf8('é€😀'.repeat(3)), 4)) writer.tryWrite(piece);
    expect(cursor.tryReadText()).toBe(`b${'é€😀'.repeat(3)}`);
  });

  test('maxBytes bounds it, but the first character is always given', () => {
    const cursor = Catcher.from(utf8('\ufeffaé€😀b')).cursor();
    const texts = [1, 4, 3, 1, Infinity].map((maxBytes) => cursor.readTextSync({ maxBytes }));
    expect(texts).toEqual(['a', 'é', '€', '😀', 'b']);
  });

  test('a call that is cancelled or times out consumes nothing', async () => {
    const { cursor, writer } = waitingAfter('\xf0\x9f');
    const controller = new AbortController();
    const call = cursor.readText({ signal: controller.signal });
    controller.abort(new Error('enough'));
    await expect(call).rejects.toThrow('enough');
    expect(thrown(() => cursor.readTextSync({ timeout: 0 })).code).toBe('ERR_TIMEOUT');
    writer.tryWrite(raw('\x98\x80'));
    expect(cursor.tryReadText()).toBe('😀');
  });

  test('a start inside a character whose rest has not come yet', () => {
    const { cursor, writer } = waitingAfter('\xf0\x9f', {}, { start: 1 });
    expect(cursor.tryReadText()).toBe(undefined);
    writer.tryWrite(raw('\x98\x80a'));
    expect(cursor.tryReadText()).toBe('a');
  });

  test('calls that overlap settle in order, and a try form does not overtake them', async () => {
    const { cursor, writer } = waitingAfter('');
    const calls = [cursor.readText({ maxBytes: 1 }), cursor.readText()];
    expect(cursor.tryReadText()).toBe(undefined);
    writer.tryWrite('abc');
    expect(await Promise.all(calls)).toEqual(['a', 'bc']);
  });

  test('bad options are refused', async () => {
    const { cursor } = waitingAfter('a');
    await expect(cursor.readText({ maxBytes: 0 })).rejects.toThrow(RangeError);
    expect(() => cursor.readTextSync({ encoding: 'nope' })).toThrow(RangeError);
    expect(() => cursor.tryReadText({ timeout: 1 })).toThrow(/Unknown option/);
    expect(cursor.position).toBe(0);
  });
});

describe('the end', () => {
  const error = new Error('broken');

  test.each([
    ['a mark alone', '\xef\xbb\xbf', {}, {}, ''],
    ['a bad byte', 'ab\xffc', {}, {}, `ab ${invalid(2)}`],
    ['a bad byte, not fatal', 'ab\xffc', {}, { fatal: false }, 'ab\ufffdc'],
    ['a stray continuation after a character', '\xc3\xa9\xa9', {}, {}, `é ${invalid(2)}`],
    ['a clean end inside a character', 'a\xe2\x82', {}, {}, `a ${invalid(1)}`],
    ['the same, not fatal', 'a\xe2\x82', {}, { fatal: false }, 'a\ufffd'],
    ['a failure inside a character', 'a\xe2\x82', { error }, {}, 'a broken'],
    ['the same, taken for an end', 'a\xe2\x82', { error, endAtFailure: true }, {}, 'a'],
    ['UTF-32', '\xff\xfe\0\0a\0\0\0', {}, {}, ` ${invalid(0)}`],
    ['many shifts with no text', `${'\x1b(B'.repeat(9)}\x1b$BF|`, {}, { encoding: 'iso-2022-jp' }, '日'],
  ])('%s', async (_, text, { error, endAtFailure }, options, expected) => {
    for (const size of [1, 2, Infinity]) {
      const cursor = catcherOf(raw(text), size, { error }).cursor({ endAtFailure });
      expect(await readAll(() => cursor.readText(options))).toBe(expected);
    }
  });

  test('the cursor stays at a bad byte, so that a call can go on leniently', () => {
    const cursor = Catcher.from(raw('a\xffb')).cursor();
    expect(cursor.readTextSync()).toBe('a');
    expect(summary(thrown(() => cursor.readTextSync()))).toBe(invalid(1));
    expect(cursor.readTextSync({ fatal: false })).toBe('\ufffdb');
  });

  test('unmarked UTF-16 is refused at the start, and not looked for at each call', () => {
    expect(summary(thrown(() => Catcher.from(le('hello')).cursor().readTextSync()))).toBe(invalid(0));
    const { cursor, writer } = waitingAfter('name\0');
    cursor.tryReadText();
    writer.tryWrite('a\0b\0c\0d\0');
    expect(cursor.tryReadText()).toBe('a\0b\0c\0d\0');
  });
});

describe('windows and files', () => {
  test.each([
    ['a byte-order mark', le('\ufeffabc😀def😀'), undefined, 'abc😀def😀'],
    ['a shift', raw(`\x1b$B${'F|'.repeat(9)}\x1b(Ba`), 'iso-2022-jp', `${'日'.repeat(9)}a`],
    ['where characters start', raw('\x93\xfa'.repeat(9)), 'shift_jis', '日'.repeat(9)],
  ])(
    '%s is remembered once it is freed, also by clones and other calls',
    async (_, bytes, encoding, text) => {
      for (const finish of [
        (cursor) => readAll(() => cursor.readText({ encoding })),
        (cursor) => cursor.text({ encoding }),
        async (cursor) => (await cursor.excerpt({ head: 99, encoding })).head,
      ]) {
        const catcher = catcherOf(bytes, 3, WINDOW);
        const cursor = catcher.cursor();
        let start = '';
        while (cursor.position < 10) start += await cursor.readText({ encoding });
        expect(catcher.oldest).toBeGreaterThan(3);
        const clone = cursor.clone();
        cursor.close();
        expect(start + (await finish(clone))).toBe(text);
      }
    },
  );

  test('a lossy cursor leaves out the characters that a gap has cut, and keeps its encoding', () => {
    const lost = [];
    const options = { maxBytes: 8, whenFull: 'drop-oldest' };
    const { cursor, writer } = waitingAfter('', options, { onLoss: (bytes) => lost.push(bytes) });
    const bytes = le('\ufeffa😀lost😀xyz');
    writer.tryWrite(bytes.subarray(0, 6));
    expect(cursor.tryReadText()).toBe('a');
    for (const piece of pieces(bytes.subarray(6), 2)) writer.tryWrite(piece);
    expect([cursor.tryReadText(), lost]).toEqual(['xyz', [14]]);
  });

  test('a window that cannot hold a character is an error, and no hang', async () => {
    const cursor = catcherOf(utf8('a😀'), 1, { ...WINDOW, maxBytes: 3 }).cursor();
    expect(await readAll(() => cursor.readText())).toBe('a ERR_TOO_LONG 3');
  });

  test.each(['readText', 'readTextSync', 'tryReadText'])('%s reads from a spill', async (form) => {
    const text = 'a😀'.repeat(40_000);
    const catcher = Catcher.from(pieces(le(`\ufeff${text}`), 4096), { maxBytes: 8192, whenFull: 'spill' });
    await catcher.load();
    const cursor = catcher.cursor({ start: 6 });
    expect(await cursor[form]()).toBe(text.slice(3));
    catcher.close();
  });
});

test.each(UNICODE)('%s is the same for any cuts, ranges and forms', async (_, encode, mark, encoding) => {
  const random = seeded(22);
  for (let round = 0; round < 25; round++) {
    const text = randomText(random, 16);
    const bytes = encode(mark + text);
    const catcher = catcherOf(bytes, random.int(1, 9));
    let all = '';
    for (let start = 0; start < bytes.length; ) {
      const length = random.int(0, 20);
      let cursor = catcher.cursor({ start, length });
      all += await readAll(() => {
        // A new cursor at the position goes on as the old one would.
        const { position } = cursor;
        if (random.chance(0.3))
          cursor = catcher.cursor({ start: position, length: start + length - position });
        return cursor[random.pick(['readText', 'readTextSync'])]({ encoding, maxBytes: random.int(1, 9) });
      });
      start += length;
    }
    expect(all).toBe(text);
  }
});
