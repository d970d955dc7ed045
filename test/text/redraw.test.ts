import { expect, test } from 'vitest';
import { catcherOf, le, linesOf, utf8 } from './support.js';

const redraw = (bytes, size, options) =>
  linesOf(catcherOf(bytes, size).cursor(), { carriageReturn: 'redraw', ...options });

test.each([
  [
    "git's colour reset after the CR of a CRLF file",
    '\x1b[32m+added line\x1b[m\x1b[41m\r\x1b[m',
    '\x1b[32m+added line\x1b[m\x1b[41m\x1b[m',
  ],
  ['several frames with no text', 'done\r\x1b[0m\r\x1b[?25h\r', 'done\x1b[0m\x1b[?25h'],
  ['a window title', 'done\r\x1b]0;title\x07', 'done\x1b]0;title\x07'],
  ['the end of a link', 'done\r\x1b]8;;\x1b\\', 'done\x1b]8;;\x1b\\'],
  ["tput's reset", 'done\r\x1b(B\x1b[m', 'done\x1b(B\x1b[m'],
  ['a bell', 'done\r\x07', 'done\x07'],
  ['a sequence that is cut off', 'done\r\x1b[3', 'done\x1b[3'],
  ['a coloured frame', '\x1b[33m10%\x1b[0m\r\x1b[32m100%\x1b[0m', '\x1b[32m100%\x1b[0m'],
  ['a shorter frame', 'downloading\r\x1b[mok', '\x1b[mok'],
  ['a shorter frame with a backspace', 'downloading\rox\bk', 'ok'],
  ["gcc's colours", '\x1b[01m\x1b[Ka.c:\x1b[m\x1b[K error', '\x1b[01m\x1b[Ka.c:\x1b[m\x1b[K error'],
  ['erasing after a CR', '50%\r\x1b[K', ''],
  ['erasing the screen below', '50%\r\x1b[J', ''],
  ['erasing before a CR', '50%\x1b[2K\r', ''],
  ['erasing to the left', 'abcd\b\b\x1b[1K', '   d'],
  ['erasing that keeps the colours', '\x1b[31mab\x1b[0mc\b\b\x1b[K', '\x1b[31ma\x1b[0m'],
  ["readline's cursorTo and clearLine", '⠋ building\x1b[1G\x1b[0K⠙ building\x1b[1G\x1b[0Kok', 'ok'],
  ['a long move to the left', 'building\x1b[2K\x1b[1000Dok', 'ok'],
  ['a status in a column', 'Starting\r\x1b[10C[ OK ]', 'Starting  [ OK ]'],
  ['backspaces', 'get  5%\b\b\b99%', 'get 99%'],
  ['backspaces into a bar', '[    ]\b\b\b\b\b##', '[##  ]'],
  ['a backspace over a surrogate pair', 'a😀\bb', 'ab'],
  ['a backspace at the start', 'done\r\b', 'done'],
])('%s', async (_, line, shown) => {
  for (const size of [1, 3, Infinity]) {
    expect(await redraw(utf8(`${line}\n${line}\r\n${line}`), size)).toEqual([shown, shown, shown]);
    expect(await redraw(le(`\ufeff${line}\n`), size, { keepEnds: true })).toEqual([
      shown + (line.endsWith('\r') ? '\r\n' : '\n'),
    ]);
  }
});

test('a line that is longer than any terminal keeps its text', async () => {
  const long = 'abcdefg'.repeat(3000);
  expect(await redraw(utf8(`${long}x\by\r\x1b[m\n${long}\r\x1b[K\n`))).toEqual([`${long}y\x1b[m`, '']);
});

test.each([
  ['sequences', '\r\x1b[0m'],
  ['coloured updates', '\r\x1b[2C\x1b[32mx\x1b[0m'],
  ['far moves', '\r\x1b[999999999Cx\r\x1b[5G\x1b[K'],
])('endless %s do not make the line grow', async (_, frame) => {
  const [line] = await redraw(utf8(`done${frame.repeat(5000)}\n`), Infinity, { maxLineBytes: 64 });
  expect(line).toMatch(/^do/);
  expect(line.length).toBeLessThan(10_000);
});
