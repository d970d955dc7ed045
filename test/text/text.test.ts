import { execFileSync } from 'node:child_process';
import { Catcher } from 'bytecatcher';
import { describe, expect, test, vi } from 'vitest';
import { seeded } from '../support/random.js';
import { isPending } from '../support/steps.js';
import {
  be,
  catcherOf,
  hex,
  invalid,
  le,
  linesOf as linesOfCursor,
  raw,
  summary,
  utf8,
  waitingAfter,
} from './support.js';

const textOf = (bytes, size, options, { start, error } = {}) =>
  catcherOf(bytes, size, { error }).cursor({ start }).text(options).catch(summary);
const linesOf = (bytes, size, options, { start, error } = {}) =>
  linesOfCursor(catcherOf(bytes, size, { error }).cursor({ start }), options);

const SIZES = [1, 2, 3, 5, 11, Infinity];

describe('text', () => {
  test.each([
    ['nothing', raw(''), {}, ''],
    ['UTF-8', utf8('é€😀\ufffd'), {}, 'é€😀\ufffd'],
    ['a UTF-8 mark, dropped once', utf8('\ufeff\ufeffa'), {}, '\ufeffa'],
    ['a mark alone', le('\ufeff'), {}, ''],
    ['marked UTF-16LE', le('\ufeffa😀'), {}, 'a😀'],
    ['marked UTF-16BE', be('\ufeffa😀'), {}, 'a😀'],
    ["'utf-16' with a big-endian mark", be('\ufeffab'), { encoding: 'utf-16' }, 'ab'],
    ['named UTF-16BE', be('abcd'), { encoding: 'UTF-16BE' }, 'abcd'],
    ['a code page that starts like a mark', raw('\xff\xfea'), { encoding: 'latin1' }, 'ÿþa'],
    ['windows-1252', raw('\x80\x81\x93\xe9\x94\x9f'), { encoding: 'cp1252' }, '€\x81“é”Ÿ'],
    ['the console in the US', raw('caf\x82 \x9b\xb5\xc4\xe1\xff'), { encoding: 'cp437' }, 'café ¢╡─ß\xa0'],
    [
      'the console in Western Europe',
      raw('caf\x82 \x9b\xb5\xc4\xd5\xf0'),
      { encoding: 'CP850' },
      'café øÁ─ı\xad',
    ],
    ['the console in Russia', raw('\xa4\xa0'), { encoding: 'cp866' }, 'да'],
    ['the console in Japan', raw('\x93\xfa'), { encoding: 'cp932' }, '日'],
    ['the console in China', hex('d6d0'), { encoding: 'cp936' }, '中'],
    ['the console in Korea', hex('8141'), { encoding: 'cp949' }, '갂'],
    ['the console in Taiwan', hex('a440'), { encoding: 'cp950' }, '一'],
    ['the console in Thailand', hex('a1'), { encoding: 'cp874' }, 'ก'],
    ['the console set to UTF-8', utf8('é'), { encoding: 'cp65001' }, 'é'],
    ['Shift JIS', raw('\x93\xfa\x96\x7b'), { encoding: 'sjis' }, '日本'],
    ['gbk, which is GB18030', hex('a2e39439fc36'), { encoding: 'gbk' }, '€😀'],
    ['gb2312, which is too', hex('9439fc36'), { encoding: 'gb2312' }, '😀'],
    ["Windows' own Korean syllables", hex('81418c63c652b0a1a2e6'), { encoding: 'windows-949' }, '갂똠힣가€'],
    ['Ukrainian and Belarusian KOI8', hex('a4aebe'), { encoding: 'koi8-u' }, 'єўЎ'],
    ['control characters in Shift JIS', hex('1a1c7f80'), { encoding: 'sjis' }, '\x1a\x1c\x7f\x80'],
    ['a hole in Thai', hex('a1db'), { encoding: 'windows-874' }, invalid(1)],
    ['a hole in EUC-JP', hex('618ee0'), { encoding: 'euc-jp' }, invalid(1)],
    ["Buffer's utf16le", le('a😀'), { encoding: 'utf16le' }, 'a😀'],
    ["Buffer's ucs2", le('a😀'), { encoding: 'UCS2' }, 'a😀'],
    ["Buffer's binary", raw('\x80\xff'), { encoding: 'binary' }, '\x80\xff'],
    ['NUL-separated names', raw('.\0./a\0./b\0'), {}, '.\0./a\0./b\0'],
    ['a stray NUL', raw('a\0b'), {}, 'a\0b'],
    ['zeros', Buffer.alloc(10), {}, '\0'.repeat(10)],
    ['unmarked UTF-16LE', le('hello'), {}, invalid(0)],
    ['short unmarked UTF-16BE', be('ok'), {}, invalid(0)],
    ['unmarked UTF-16 with a short line', le('a\n中'), {}, invalid(0)],
    ['unmarked Cyrillic UTF-16', le('Привет'), {}, invalid(0)],
    ['UTF-32', raw('\xff\xfe\0\0a\0\0\0'), {}, invalid(0)],
    ['the same bytes named as UTF-8', le('hello'), { encoding: 'utf8' }, 'h\0e\0l\0l\0o\0'],
    ['an unnamed code page', raw('caf\xe9 au lait'), {}, invalid(3)],
    ['a bad byte after a mark and U+FFFD', raw('\xef\xbb\xbf\xef\xbf\xbda\xff'), {}, invalid(7)],
    ['half a mark', raw('\xef\xbb'), {}, invalid(0)],
    ['a cut character', raw('ab\xf0\x9f\x98'), {}, invalid(2)],
    ['a surrogate in UTF-8', raw('a\xed\xa0\x80'), {}, invalid(1)],
    ['a continuation at offset 0', raw('\x80a'), {}, invalid(0)],
    ['a lone surrogate', be('\ufeff😀\ud83dx'), {}, invalid(6)],
    ['half a code unit', raw('\xff\xfea\0b'), {}, invalid(4)],
    ['a bad Shift JIS pair', raw(`${'\x93\xfa'.repeat(9)}\x93 a`), { encoding: 'sjis' }, invalid(18)],
    ['cut GB18030', raw('abc\x81\x30\x81'), { encoding: 'gb18030' }, invalid(3)],
    ['a bad byte after an escape', raw('a\x1b$B\xff'), { encoding: 'iso-2022-jp' }, invalid(4)],
    ['a hole in a code page', raw('ab\xff'), { encoding: 'iso-8859-7' }, invalid(2)],
    ['bad UTF-8, not fatal', raw('a\xffb\xe2\x82'), { fatal: false }, 'a\ufffdb\ufffd'],
    ['bad UTF-16, not fatal', le('\ufeff\udc00a\ud83d'), { fatal: false }, '\ufffda\ufffd'],
  ])('%s', async (_, bytes, options, expected) => {
    for (const size of SIZES) expect(await textOf(bytes, size, options)).toBe(expected);
  });

  test("Big5's Hong Kong characters are right where the runtime has them, and else refused", async () => {
    expect(['嘅', invalid(0)]).toContain(await textOf(hex('9def'), 1, { encoding: 'big5-hkscs' }));
  });

  test('a bad byte far into a legacy text is placed without decoding byte by byte', async () => {
    const decode = vi.spyOn(TextDecoder.prototype, 'decode');
    const bytes = Buffer.concat([Buffer.alloc(2 ** 20, hex('93fa')), hex('8120')]);
    expect(await textOf(bytes, Infinity, { encoding: 'sjis' })).toBe(invalid(2 ** 20));
    expect(decode.mock.calls.length).toBeLessThan(10);
    decode.mockRestore();
  });

  test('16 MiB of euro signs in windows-1252 decode in a 64 MB heap', () => {
    const program = `import { Catcher } from 'bytecatcher';
      const text = await Catcher.from(Buffer.alloc(2 ** 24, 0x80)).cursor().text({ encoding: 'latin1' });
      console.log(text.length, text.at(-1));`;
    const args = ['--max-old-space-size=64', '--input-type=module', '-e', program];
    expect(execFileSync(process.execPath, args, { encoding: 'utf8' })).toBe(`${2 ** 24} €\n`);
  });

  test.each(['cp437', 'cp850'])('%s has a character of its own for each byte', async (encoding) => {
    const text = await textOf(Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)), 7, { encoding });
    expect(new Set(text).size).toBe(256);
  });

  test('the error for a bad byte guesses no code page, as a wrong one would garble the text', async () => {
    const { message } = await Catcher.from(raw('caf\x82'))
      .cursor()
      .text()
      .catch((error) => error);
    expect(message).toMatch(/chcp/);
    expect(message).not.toMatch(/1252|latin|437|850/);
  });

  test('errors name the remedies', async () => {
    const text = (bytes, options) => Catcher.from(bytes).cursor().text(options);
    await expect(text(raw('\xe9 '))).rejects.toThrow(/offset 0 .*utf-8.*encoding.*fatal: false/);
    await expect(text(be('hello'))).rejects.toThrow(/encoding: 'utf-16be'.*fatal: false/);
    await expect(text(raw(''), { encoding: 'hex' })).rejects.toThrow(/a label .* 'hex'.*toString\('hex'\)/);
    await expect(text(raw(''), { maxLineBytes: 1 })).rejects.toThrow(/Unknown option/);
    const { cursor } = waitingAfter('');
    expect(() => cursor.lines({ maxLineBytes: -1 })).toThrow(RangeError);
    expect(() => cursor.lines({ carriageReturn: 'drop' })).toThrow(/one of 'break', 'keep', 'redraw'/);
  });
});

describe('lines', () => {
  const error = new Error('broken');
  const redraw = { carriageReturn: 'redraw' };
  const tooLong = 'ERR_TOO_LONG 4';

  test.each([
    ['nothing', raw(''), {}, []],
    ['every line end', raw('\na\r\nb\rc\n\r\r\nd'), {}, ['', 'a', 'b', 'c', '', '', 'd']],
    ['no empty last line', raw('a\r\n'), {}, ['a']],
    ['UTF-16 with line-end bytes in characters', le('\ufeff\u0a0d\r\n\u0d0a'), {}, ['\u0a0d', '\u0d0a']],
    ['lines before a bad byte', raw('a\nb\nc\xff\nd\n'), {}, ['a', 'b', invalid(5)]],
    ['unmarked UTF-16 after an empty line', le('\r\nabc'), {}, ['', invalid(0)]],
    ['the limit in bytes', utf8('\ufefféé\r\nabcd\néé.\nz'), { maxLineBytes: 4 }, ['éé', 'abcd', tooLong]],
    ['the limit in UTF-16', be('\ufeffab\r\n😀\nabc\n'), { maxLineBytes: 4 }, ['ab', '😀', tooLong]],
    ['CRs kept', raw('a\rb\r\r\n\r'), { carriageReturn: 'keep' }, ['a\rb\r', '\r']],
    ['a progress bar', raw('1%\r50%\r100%\r\nok\r\r\n\ra\rb\r'), redraw, ['100%', 'ok', 'b']],
    ['a progress bar longer than the limit', raw('1111\r2222\r33\n'), { ...redraw, maxLineBytes: 4 }, ['33']],
    ['ends kept', raw('a\r\nb\rc\n\nd'), { keepEnds: true }, ['a\r\n', 'b\r', 'c\n', '\n', 'd']],
    ['the limit without the end', raw('abcd\r\n'), { carriageReturn: 'keep', maxLineBytes: 4 }, ['abcd']],
    ['the limit with a kept CR', raw('abcd\re\n'), { carriageReturn: 'keep', maxLineBytes: 4 }, [tooLong]],
    [
      'the limit inside a character',
      utf8('abc\r€\n'),
      { carriageReturn: 'keep', maxLineBytes: 4 },
      [tooLong],
    ],
    ['the limit on a last line', raw('a\nabcde'), { maxLineBytes: 4 }, ['a', tooLong]],
  ])('%s', async (_, bytes, options, expected) => {
    for (const size of SIZES) expect(await linesOf(bytes, size, options)).toEqual(expected);
  });

  test.each([
    ['a\nb', ['a', 'b']],
    ['a', ['a']],
    ['a\n', ['a']],
    ['a\nb\xe2\x82', ['a', 'b']],
  ])('%j comes before a failure', async (text, expected) => {
    for (const size of SIZES)
      expect(await linesOf(raw(text), size, {}, { error })).toEqual([...expected, 'broken']);
  });

  test.each(['\n', '\r', 'a\n', 'a\r', 'ab\n', '\xff\xfe\n\0'])('%j is a line at once', async (text) => {
    expect(await isPending(waitingAfter(text).cursor.lines().next())).toBe(false);
  });

  test.each([
    ['UTF-8', utf8],
    ['UTF-16LE', le],
    ['UTF-16BE', be],
  ])('a gap from inside one character of %s to inside another ends the line', async (_, encode) => {
    const bytes = encode('\ufeffa\nb😀lost😀c\nd');
    const from = encode('\ufeffa\nb').length;
    const to = encode('\ufeffa\nb😀lost').length;
    for (const into of [1, 2, 3]) {
      const maxBytes = bytes.length - to - into;
      const { catcher, writer } = Catcher.withWriter({ maxBytes, whenFull: 'drop-oldest' });
      const all = linesOfCursor(catcher.cursor({ onLoss() {} }));
      for (const byte of bytes.subarray(0, from + into)) {
        writer.tryWrite(Buffer.of(byte));
        await isPending(all);
      }
      for (const byte of bytes.subarray(from + into)) writer.tryWrite(Buffer.of(byte));
      await writer.end();
      expect(await all).toEqual(['a', 'b', 'c', 'd']);
    }
  });

  test.each(['a\nb\nc', 'a\nunfinished'])('cancelling drops what was read ahead of %j', async (text) => {
    const { cursor } = waitingAfter(text);
    const iterator = cursor.lines();
    await iterator.next();
    cursor.close();
    await expect(iterator.next()).rejects.toThrow('closed');
  });

  test('overlapping calls settle in order, through a failure', async () => {
    const iterator = catcherOf(raw('a\nb\nc\n'), 4, { error }).cursor().lines();
    const results = await Promise.allSettled([1, 2, 3, 4, 5].map(() => iterator.next()));
    expect(results.map(({ value, reason }) => reason ?? value.value)).toEqual([
      'a',
      'b',
      'c',
      error,
      undefined,
    ]);
  });

  test('return() does not wait for a pending call', async () => {
    const { cursor } = waitingAfter('unfinished');
    const iterator = cursor.lines();
    const waiting = iterator.next();
    expect(await isPending(waiting)).toBe(true);
    await iterator.return();
    expect(await waiting).toEqual({ value: undefined, done: true });
    expect(() => cursor.tryReadChunk()).toThrow('closed');
  });

  test('a line of 64 MiB may come in small pieces, and one more byte is too long', async () => {
    const bytes = Buffer.alloc(2 ** 27 + 2, 'x').fill('\n', 2 ** 26, 2 ** 26 + 1);
    const iterator = catcherOf(bytes, 16_384, { retain: 'unread' }).cursor().lines();
    expect((await iterator.next()).value.length).toBe(2 ** 26);
    await expect(iterator.next()).rejects.toMatchObject({ code: 'ERR_TOO_LONG', limit: 2 ** 26 });
  });
});

describe('random input', () => {
  const ENDS = ['\n', '\r', '\r\n'];
  const CHARACTERS = ['a', 'bc', 'é', '€', '😀', '\u0a0d', '\ufffd', ...ENDS];
  const FORMS = [
    [undefined, CHARACTERS.map(utf8)],
    ['utf-8', CHARACTERS.map(utf8)],
    ['utf-16le', CHARACTERS.map(le)],
    ['utf-16be', CHARACTERS.map(be)],
    ['shift_jis', ['a', '\x93\xfa', '\xb1', ...ENDS].map(raw)],
    ['euc-jp', ['a', '\xc6\xfc', '\x8f\xb0\xa1', ...ENDS].map(raw)],
    ['euc-kr', ['a', '\xb0\xa1', ...ENDS].map(raw)],
    ['big5', ['a', '\xa4\x40', ...ENDS].map(raw)],
    ['gb18030', ['a', '\xd6\xd0', '\x94\x39\xfc\x36', ...ENDS].map(raw)],
    ['iso-2022-jp', ['a', '\x1b$BF|\x1b(Bb', ...ENDS].map(raw)],
    ['koi8-r', ['a', '\xf0', ...ENDS].map(raw)],
  ];
  const ROUNDS = 100;
  const partsOf = (random, alphabet) =>
    Array.from({ length: random.int(0, 24) }, () => random.pick(alphabet));

  test.each(FORMS)('valid %s agrees with TextDecoder, line by line', async (encoding, alphabet) => {
    const random = seeded(1);
    const decode = (bytes) => new TextDecoder(encoding).decode(bytes);
    for (let round = 0; round < ROUNDS; round++) {
      const parts = partsOf(random, alphabet);
      const bytes = Buffer.concat(parts);
      const size = random.int(1, 12);
      expect(await textOf(bytes, size, { encoding })).toBe(decode(bytes));

      const maxLineBytes = random.int(0, 30);
      const expected = decode(bytes).split(/\r\n?|\n/);
      if (expected.at(-1) === '') expected.pop();
      const widths = parts.map((part) =>
        ENDS.includes(decode(part)) ? decode(part) : '.'.repeat(part.length),
      );
      const lineWidths = widths.join('').split(/\r\n?|\n/);
      const long = lineWidths.findIndex((line) => line.length > maxLineBytes);
      if (long >= 0) expected.splice(long, Infinity, `ERR_TOO_LONG ${maxLineBytes}`);
      expect(await linesOf(bytes, size, { encoding, maxLineBytes })).toEqual(expected);
    }
  });

  test.each(['break', 'keep', 'redraw'])(
    'carriageReturn: %s agrees with a pattern',
    async (carriageReturn) => {
      const random = seeded(3);
      const line = carriageReturn === 'break' ? /(.*?)(\r\n?|\n|$)/gs : /(.*?)(\r?\n|$)/gs;
      const shown = (text) =>
        carriageReturn === 'redraw' ? (text.split('\r').findLast(Boolean) ?? '') : text;
      for (let round = 0; round < 3 * ROUNDS; round++) {
        const text = partsOf(random, CHARACTERS).join('');
        const keepEnds = random.chance(0.5);
        const expected = [...text.matchAll(line)]
          .filter(([whole]) => whole !== '')
          .map(([, body, end]) => shown(body) + (keepEnds ? end : ''));
        const bytes = random.pick([utf8, le, be])(`\ufeff${text}`);
        const got = await linesOf(bytes, random.int(1, 12), { carriageReturn, keepEnds });
        expect(got, JSON.stringify(text)).toEqual(expected);
      }
    },
  );

  test.each(FORMS)('damaged %s gives the same for any chunking', async (encoding, alphabet) => {
    const random = seeded(2);
    for (let round = 0; round < ROUNDS; round++) {
      const mark = random.pick(['', '', '', '\xef\xbb\xbf', '\xff\xfe', '\xfe\xff', 'a\0b\0', '\n\0']);
      const whole = Buffer.concat([raw(mark), ...partsOf(random, alphabet)]);
      for (let i = random.int(0, 3); i > 0; i--) whole[random.int(0, whole.length)] = random.int(0, 255);
      const bytes = whole.subarray(random.pick([0, 0, 1]), random.int(0, 60));
      const options = { encoding, fatal: random.chance(0.5) };
      const lineOptions = {
        ...options,
        maxLineBytes: random.pick([3, 8, 99]),
        carriageReturn: random.pick(['break', 'keep', 'redraw']),
        keepEnds: random.chance(0.3),
      };
      const source = {
        start: random.pick([0, 0, 1, 2, 7]),
        error: random.pick([undefined, new Error('broken')]),
      };
      const results = async (size) => [
        await textOf(bytes, size, options, source),
        await linesOf(bytes, size, lineOptions, source),
      ];
      const expected = await results(Infinity);
      const label = `${bytes.toString('hex')} ${JSON.stringify(lineOptions)}`;
      for (const size of [1, random.int(2, 14)]) expect(await results(size), label).toEqual(expected);
    }
  });
});
