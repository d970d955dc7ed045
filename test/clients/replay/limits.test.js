import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { outputOf } from '../runners/run.js';
import { scratch } from './support.js';

const PRELUDE = `
  import { appendFileSync, writeFileSync } from 'node:fs';
  import { Recording } from 'bytecatcher/replay';
  const file = process.argv[1] + '/test.rec';
  const MiB = 2 ** 20;
  function* endless(chunk) { for (;;) yield chunk; }
  function write(line, size, start = '', end = '') {
    writeFileSync(file, 'bytecatcher recording 1\\n' + start);
    appendFileSync(file, Buffer.alloc(size - (size % Buffer.byteLength(line)), line));
    appendFileSync(file, end + '+0ms end\\n');
    return file;
  }
  const use = (open, options) => Recording.use(file, open, { mode: 'record', ...options });`;

describe('with a heap of 256 MB', { concurrency: 2 }, () => {
  for (const [name, call, expected] of [
    [
      'binary data that fits, but not as a file',
      'use(() => Array(1000).fill(Buffer.alloc(60_000)))',
      'ERR_FULL',
    ],
    [
      'one binary chunk, with redact',
      'use(() => Buffer.alloc(60 * MiB, 0xff), { redact: [/key/] })',
      'ERR_FULL',
    ],
    ['endless tiny chunks for a file', 'use(() => endless(Buffer.alloc(1)))', 'ERR_FULL'],
    ['endless tiny chunks', 'Recording.record(endless(Buffer.alloc(2)))', 'ERR_FULL'],
    ['a file past the limit', `Recording.load(write("+0ms data 'a'\\n", 65 * MiB))`, 'ERR_FULL'],
    ['a file of tiny chunks of stderr', `Recording.load(write("+0ms stderr 'a'\\n", 48 * MiB))`, '0'],
    [
      'a file of one line',
      `Recording.load(write('a', 63 * MiB, "+0ms data '€", "'\\n"))`,
      `${63 * 2 ** 20 + 3}`,
    ],
  ]) {
    test(`${name} gives ${expected}`, async (t) => {
      const code = `${PRELUDE} console.log(await ${call}.then(({ length }) => length, (error) => error.code ?? error));`;
      const args = ['--max-old-space-size=256', '--input-type=module', '-e', code, scratch(t)];
      assert.equal((await outputOf(process.execPath, args)).trim(), expected);
    });
  }
});
