import { execFileSync, spawn } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { download } from 'bytecatcher/http';
import { expect, onTestFinished, test } from 'vitest';

const MAIN = 'examples/http-range.js';

test('demonstrates joining late and resuming', () => {
  expect(execFileSync(process.execPath, [MAIN], { encoding: 'utf8' }).split(/ *\n/)).toEqual([
    'joined late:  one',
    'followed:     two',
    'resumed:      three',
    'clean end:    true',
    'bytes=-5:     206 bytes 8-12/13 three',
    'bytes=99-:    416 bytes */13 Range Not Satisfiable',
    '',
  ]);
});

test("serves a command's output on loopback", async () => {
  const output = Catcher.from(spawn(process.execPath, [MAIN, '--', process.execPath, '-p', '"hello"']));
  onTestFinished(() => output.close());
  const banner = `${await output.cursor().readUntil('\n')}`;
  expect(banner).toMatch(/^serving http:\/\/127\.0\.0\.1:\d+\/\n$/);
  expect(await text(download(banner.slice('serving '.length, -1), { start: 1 }))).toBe('ello\n');
});
