import { expect, test } from 'vitest';
import { batchArguments, PERCENT_VARIABLE } from '../../src/windows/batch-file.js';
import { seeded } from '../support/random.js';

const PATH = 'C:\\a & b\\100% tool.cmd';
const lineFor = (...args) => batchArguments('cmd.exe', 'C:\\t.cmd', args).at(-1);

/** What cmd.exe makes of the text after `/s /c`. Every variable but ours counts as set. */
function expand(text) {
  return text.slice(1, -1).replace(/%([^%]+)%/g, (_, name) => (name === PERCENT_VARIABLE ? '%' : 'EXPANDED'));
}

/** To cmd.exe, each quote begins or ends quoted text, whatever stands before it. */
const outsideQuotes = (line) => line.replace(/"[^"]*"/g, '');

/** Splits a line by Microsoft's rules for the arguments of a C program. */
function split(line) {
  const args = [];
  let arg: string | undefined;
  let quoted = false;
  for (let at = 0; at < line.length; at++) {
    const slashes = /^\\*(?=")/.exec(line.slice(at))?.[0].length;
    if (slashes !== undefined) {
      arg = (arg ?? '') + '\\'.repeat(slashes >> 1);
      at += slashes;
      if (slashes % 2 === 1) arg += '"';
      else if (quoted && line[at + 1] === '"') arg += line[at++];
      else quoted = !quoted;
    } else if (quoted || !' \t'.includes(line[at])) {
      arg = (arg ?? '') + line[at];
    } else if (arg !== undefined) {
      args.push(arg);
      arg = undefined;
    }
  }
  return arg === undefined ? args : [...args, arg];
}

test('any arguments arrive as they were given, and cmd.exe sees nothing special outside quotes', () => {
  const random = seeded(1);
  const parts = [...' \t"\\&|^%!<>(),;=aé', '\\"', '%PATH%', `%${PERCENT_VARIABLE}%`];
  const some = (max, make) => Array.from({ length: random.int(0, max) }, make);
  for (let round = 0; round < 2000; round++) {
    const args = some(4, () => some(6, () => random.pick(parts)).join(''));
    const line = expand(batchArguments('cmd.exe', PATH, args).at(-1));
    expect(split(line)).toEqual([PATH, ...args]);
    expect(outsideQuotes(line)).toMatch(/^[ a\\]*$/);
  }
});

test.each([
  ['--help', '--help'],
  ['C:\\folder\\', 'C:\\folder\\'],
  ['', '""'],
  ['a=b', '"a=b"'],
  ['a b\\', '"a b\\\\"'],
  ['\\"&b', '"\\\\""&b"'],
  ['5%', '"5%BYTECATCHER_PERCENT%"'],
])('%s is written as %s', (arg, written) => {
  expect(lineFor(arg)).toBe(`""C:\\t.cmd" ${written}"`);
});

test('AutoRun commands and the expansion of !NAME! are off', () => {
  expect(batchArguments('cmd.exe', PATH, []).slice(0, -1)).toEqual(['/d', '/v:off', '/s', '/c']);
});

test.each(['\n', '\r', '\x1a'])('an argument with %j is refused, and not shown', (character) => {
  const attempt = () => lineFor('a', `secret${character}b`);
  expect(attempt).toThrow(TypeError);
  expect(attempt).toThrow(/^(?!.*secret).*'C:\\t.cmd'.*args\[1\] has a line break/s);
});

test('a line that is too long for cmd.exe is refused', () => {
  const room = 8191 - 'cmd.exe /d /v:off /s /c ""C:\\t.cmd" "'.length;
  expect(lineFor('a'.repeat(room))).toContain('a'.repeat(room));
  expect(() => lineFor('a'.repeat(room + 1))).toThrow(/8192 characters/);
});
