import { spawnSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { pattern } from '../support/bytes.js';

const sniff = (input) =>
  spawnSync(process.execPath, ['examples/sniff-type.js', ...(input ? ['-'] : [])], {
    input,
    encoding: 'utf8',
  });

const png = Buffer.concat([Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'), pattern(300_000)]);

test('each sample is recognised, and keeps its first bytes', () => {
  expect(sniff().stdout).toBe('pdf, 9 bytes\ntar, 1024 bytes\ngzip of tar, 1024 bytes\nunknown, 2 bytes\n');
});

test('stdin is sniffed, also if it is empty', () => {
  expect(sniff(gzipSync(png)).stdout).toBe('gzip of png, 300008 bytes\n');
  expect(sniff(Buffer.alloc(0)).stdout).toBe('unknown, 0 bytes\n');
});

test('a truncated gzip is an error', () => {
  const { stdout, stderr, status } = sniff(gzipSync(png).subarray(0, -100));
  expect([stdout, status]).toEqual(['', 1]);
  expect(stderr).toContain('unexpected end of file');
});
