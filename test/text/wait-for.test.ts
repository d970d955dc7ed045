import { runInNewContext } from 'node:vm';
import { Catcher } from 'bytecatcher';
import { describe, expect, test, vi } from 'vitest';
import { pieces } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending } from '../support/steps.js';
import { catcherOf, le, raw, summary, UNICODE, utf8, waitingAfter } from './support.js';

const SIZES = [1, 2, 5, Infinity];
const partial = { partial: true };

describe('a finished line', () => {
  test.each([
    ['a string, taken literally', 'a+c\na.c (1)\nrest', 'a.c (1)', ['a.c (1)'], 'rest'],
    ['groups', 'x\nport 3000\r\nrest', /port (\d+)$/, ['port 3000', '3000'], 'rest'],
    ['a line that ends in CR', '10%\r99%\rrest', /^99%$/, ['99%'], 'rest'],
    ['a last line with no end', 'a\nready', 'ready', ['ready'], ''],
    ['a last line that ends in CR', 'a\nready\r', /y$/, ['y'], ''],
    ['an empty line, which a CRLF is not', 'a\r\nb\r\n\r\nrest', /^$/, [''], 'rest'],
    [
      'colours',
      '\x1b[36mlocalhost:\x1b[1m5173\x1b[22m/\x1b[39m\nrest',
      /:(\d+)\/$/,
      [':5173/', '5173'],
      'rest',
    ],
    ['a link', '\x1b]8;;http://a:1\x1b\\at b:2\x1b]8;;\x07\x1b(B\n', /^at \w:(\d)$/, ['at b:2', '2'], ''],
    ['a redrawn frame', 'port 3000\x1b[1G\x1b[0K1 up\nrest', /port (\d+)$/, ['port 3000', '3000'], 'rest'],
    ['the frame after it', 'wait\x1b[G.\x1b[1000D1 up\nrest', /^1 up/, ['1 up'], 'rest'],
    ['a move to another column', 'disk\x1b[11G\x1b[1001G ok\n', /^disk ok/, ['disk ok'], ''],
    ['a title that never ends', '\x1b]0;ready\nready!\n', /ready.?/, ['ready!'], ''],
    ['bad bytes', '\xff\xe2\nok \xe2\x82\nrest', /ok ./, ['ok \ufffd'], 'rest'],
    ['a RegExp of another realm', 'a\nB\n', runInNewContext('/b/i'), ['B'], ''],
  ])('%s', async (_, text, pattern, match, rest) => {
    for (const size of SIZES) {
      const cursor = catcherOf(raw(text), size).cursor();
      expect([...(await cursor.waitFor(pattern))]).toEqual(match);
      expect((await cursor.bytes()).toString()).toBe(rest);
    }
  });

  test('partial tries the newest frame of a spinner by itself', async () => {
    const { cursor } = waitingAfter('wait\x1b[1G\x1b[0KName?');
    expect((await cursor.waitFor(/^Name/, partial)).input).toBe('Name?');
  });

  test('half a number does not match', async () => {
    const { cursor, writer } = waitingAfter('port 30');
    const call = cursor.waitFor(/port (?<port>\d+)/);
    expect(await isPending(call)).toBe(true);
    writer.tryWrite('00\n');
    expect(await call).toMatchObject({ groups: { port: '3000' }, index: 0, input: 'port 3000' });
  });

  test.each([/a/g, /a/y])('%s has no memory, and is not changed', async (pattern) => {
    pattern.lastIndex = 5;
    const cursor = Catcher.from(raw('a1\na2\n')).cursor();
    const matches = await Promise.all([cursor.waitFor(pattern), cursor.waitFor(pattern)]);
    expect([...matches.map(({ input }) => input), pattern.lastIndex]).toEqual(['a1', 'a2', 5]);
  });

  test('a range ends its last line, with the whole of its last character', async () => {
    const cursor = Catcher.from(utf8('a\nbéc\n')).cursor({ length: 4 });
    expect([(await cursor.waitFor('b')).input, cursor.position]).toEqual(['bé', 4]);
  });

  test('bad arguments are refused', async () => {
    const { cursor } = waitingAfter('a\n');
    await expect(cursor.waitFor(3000)).rejects.toThrow(/pattern must be a string or a RegExp/);
    await expect(cursor.waitFor('a\n')).rejects.toThrow(/within one line/);
    await expect(cursor.waitFor('\x1b[32ma')).rejects.toThrow(/escape sequence/);
    await expect(cursor.waitFor('a', { partial: 1 })).rejects.toThrow(TypeError);
    expect(cursor.position).toBe(0);
  });
});

describe('partial', () => {
  test('finds a prompt, and stands after the whole characters that had come', async () => {
    const { cursor, writer } = waitingAfter('hello\n\x1b[1mPass');
    const call = cursor.waitFor(/^Password: $/, partial);
    expect(await isPending(call)).toBe(true);
    writer.tryWrite(raw('word:\x1b[0m \xc3'));
    expect((await call).input).toBe('Password: ');
    writer.tryWrite(raw('\xa9\n'));
    expect(await cursor.readText()).toBe('é\n');
  });

  test('tries a line that is stored whole as a whole', async () => {
    const { cursor } = waitingAfter(`${'.'.repeat(249)}port 3000\n`);
    expect((await cursor.waitFor(/port (\d+)/, partial))[1]).toBe('3000');
  });

  test('takes no part of an escape sequence for text', async () => {
    const { cursor, writer } = waitingAfter('');
    const call = cursor.waitFor(/./, partial);
    for (const byte of raw('\x1b[38;5;12m\x1b]0;title\x1b\\\x1b(B')) {
      writer.tryWrite(Buffer.of(byte));
      expect(await isPending(call)).toBe(true);
    }
    writer.tryWrite('>');
    expect((await call).input).toBe('>');
  });

  test('in a long line, ^ matches only at its start, and the match is of the whole line', async () => {
    const { cursor, writer } = waitingAfter(`a${'b'.repeat(5000)}`);
    const call = cursor.waitFor(/^b|b> /, partial);
    writer.tryWrite('b');
    expect(await isPending(call)).toBe(true);
    writer.tryWrite('> ');
    expect((await call).index).toBe(5001);
  });

  test('searches a line that comes in many pieces a bounded number of times', async () => {
    const { exec } = RegExp.prototype;
    let searched = 0;
    const cursor = catcherOf(raw(`${'x'.repeat(200_000)}needle`), 500).cursor();
    const spy = vi.spyOn(RegExp.prototype, 'exec').mockImplementation(function (text) {
      if (this.source === 'needle') searched += text.length;
      return exec.call(this, text);
    });
    await cursor.waitFor('needle', partial).finally(() => spy.mockRestore());
    // More than twice shows that the pieces were tried. Trying the whole line for each would be 200 times.
    expect(searched / 200_000).toBeGreaterThan(2);
    expect(searched / 200_000).toBeLessThan(5);
  });
});

describe('no match', () => {
  test('a clean end quotes the last lines', async () => {
    const cursor = Catcher.from(raw(`0\n1\n2\n\n3\n${'x'.repeat(999)}\n\x1b[31mbye`)).cursor();
    await expect(cursor.waitFor(/ready/)).rejects.toMatchObject({
      code: 'ERR_UNEXPECTED_END',
      message: expect.stringMatching(/matched \/ready\/.*:\n {2}1\n {2}2\n {2}3\n {2}x{200}…\n {2}bye$/),
    });
    await expect(cursor.waitFor('')).rejects.toThrow('No text came');
  });

  test.each([
    ['cuts a number off', 'a\nport 30', {}, {}, 'broken'],
    ['follows a CR', 'port 30\r', {}, {}, '30'],
    ['follows a prompt', 'port 30', {}, partial, '30'],
    ['is taken for an end', 'port 30', { endAtFailure: true }, {}, '30'],
  ])('a failure that %s', async (_, text, cursorOptions, options, expected) => {
    const cursor = catcherOf(raw(text), Infinity, { error: new Error('broken') }).cursor(cursorOptions);
    expect(await cursor.waitFor(/port (\d+)/, options).then(([, port]) => port, summary)).toBe(expected);
  });

  test('a cancelled call leaves the unfinished line to the next', async () => {
    const { cursor, writer } = waitingAfter('one\ntw');
    const controller = new AbortController();
    const call = cursor.waitFor('never', { ...partial, signal: controller.signal });
    expect(await isPending(call)).toBe(true);
    controller.abort(new Error('enough'));
    writer.tryWrite('o\n');
    await expect(call).rejects.toThrow('enough');
    expect(cursor.position).toBe(4);
    expect((await cursor.waitFor('')).input).toBe('two');
  });

  test('a long search gives the event loop a turn, and stops between lines', async () => {
    const catcher = Catcher.from(Buffer.alloc(2 ** 24, `${'x'.repeat(99)}\n`));
    await catcher.load();
    const cursor = catcher.cursor();
    const controller = new AbortController();
    setImmediate(() => controller.abort(new Error('enough')));
    await expect(cursor.waitFor('never', { signal: controller.signal })).rejects.toThrow('enough');
    expect(cursor.position % 100).toBe(0);
    await expect(cursor.waitFor('never')).rejects.toMatchObject({ code: 'ERR_UNEXPECTED_END' });
  });

  test('closing rejects the call', async () => {
    const { cursor } = waitingAfter('ready\r');
    const call = cursor.waitFor('ready');
    cursor.close();
    await expect(call).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('a line that is too long is left unread', async () => {
    for (const size of SIZES) {
      const cursor = catcherOf(raw('abcd\r\nabcde\n'), size).cursor();
      expect(await cursor.waitFor('e', { maxLineBytes: 4 }).catch(summary)).toBe('ERR_TOO_LONG 4');
      expect((await cursor.waitFor('a')).input).toBe('abcde');
    }
  });
});

describe('windows', () => {
  test.each([
    { whenFull: 'wait' },
    { whenFull: 'wait', recordSize: 6 },
    { whenFull: 'fail', retain: 'unread' },
    { whenFull: 'drop-oldest' },
    { whenFull: 'spill' },
  ])('a line may be longer than the window, with %j', async (options) => {
    const line = `a${'😀'.repeat(100)}z`;
    const bytes = le(`\ufeff1\n${line}\n${'n'.repeat(9)}\n`);
    const catcher = catcherOf(bytes, 6, { maxBytes: 16, ...options });
    const cursor = catcher.cursor();
    expect((await cursor.waitFor('z')).input).toBe(line);
    expect((await cursor.waitFor('n')).input).toBe('n'.repeat(9));
    catcher.close();
  });

  test('the parts before and after a gap are not joined', async () => {
    const { cursor, writer } = waitingAfter(
      'port 1',
      { maxBytes: 16, whenFull: 'drop-oldest' },
      { onLoss() {} },
    );
    const call = cursor.waitFor(/port (\d+)/);
    expect(await isPending(call)).toBe(true);
    for (const piece of pieces(raw('000\nlost lost 99\nport 2000\n...'), 4)) writer.tryWrite(piece);
    expect((await call)[1]).toBe('2000');
  });

  test('a cursor that is overtaken says so, and can go on', async () => {
    const { cursor, writer } = waitingAfter('', { maxBytes: 4, whenFull: 'drop-oldest' });
    for (const line of ['one\n', 'two\n']) writer.tryWrite(line);
    await expect(cursor.waitFor('o')).rejects.toMatchObject({ code: 'ERR_OVERRUN', lost: 4 });
    expect((await cursor.waitFor('o')).input).toBe('two');
  });
});

test.each(UNICODE)(
  'each line of %s and its end are the same for any cuts',
  async (_, encode, mark, encoding) => {
    const random = seeded(22);
    const parts = ['a', 'é', '😀', '\u0a0d', '\u0d0a', '\x1b[1;31m', '\x1b]0;t\x07', '\n', '\r', '\r\n'];
    for (let round = 0; round < 40; round++) {
      const text = Array.from({ length: random.int(0, 30) }, () => random.pick(parts)).join('');
      const cursor = catcherOf(encode(mark + text), random.pick([1, 2, 3, 7, Infinity])).cursor();
      for (const { 0: whole, 1: line, index } of text.matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
        if (whole === '') break;
        const { input } = await cursor.waitFor('', { encoding });
        expect(input).toBe(line.replaceAll(parts[5], '').replaceAll(parts[6], ''));
        expect(cursor.position).toBe(encode(mark + text.slice(0, index) + whole).length);
      }
      expect(await cursor.waitFor('', { encoding }).catch(summary)).toBe('ERR_UNEXPECTED_END');
    }
  },
);
