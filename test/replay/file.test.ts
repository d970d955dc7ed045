import { mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Recording } from 'bytecatcher/replay';
import { describe, expect, test } from 'vitest';
import { pattern, pieces } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { drain, eventsOf, fileOf, scratch, written } from './support.js';

const sample = (name) => new URL(`version-1/${name}.rec`, import.meta.url);
/** With LF, however it was checked out. */
const sampleText = (name) => readFileSync(sample(name), 'utf8').replaceAll('\r\n', '\n');

async function textOf(recording, path = join(scratch(), 'saved.rec')) {
  await recording.save(path);
  return readFileSync(path, 'utf8');
}

describe('version 1', () => {
  test('a response', async () => {
    const response = (await Recording.load(sample('response'))).play().toResponse();
    expect(response.status).toBe(206);
    expect([...response.headers]).toEqual([
      ['content-type', 'text/event-stream; charset=utf-8'],
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=café'],
    ]);
    const { chunks, error } = await drain(response.body);
    expect(chunks).toEqual([
      'data: {"text":"it\'s 5 \xe2\x82\xac"}\r\n\r\n',
      'a\\b\t\x00\xff\xe2\x82',
      '\xac \xf0\x9f\x8e\x89 ',
    ]);
    expect(error).toBeInstanceOf(TypeError);
    expect(error).toMatchObject({ message: 'terminated', cause: { code: 'ECONNRESET', errno: -104 } });
  });

  test('a child', async () => {
    expect(await eventsOf((await Recording.load(sample('child'))).play().toChild())).toEqual([
      'spawn',
      'stderr starting\n',
      'stdout one\n',
      'stderr no two\n',
      'stdout three\n',
      'exit 3 null',
      'close 3 null',
    ]);
  });

  test('one written by hand, and an empty one', async () => {
    expect(await drain(await Recording.load(sample('by-hand')))).toMatchObject({
      chunks: ['# not a comment', 'JJ'],
      error: { signal: 'SIGKILL' },
    });
    expect(await drain(await Recording.load(sample('empty')))).toEqual({ chunks: [] });
  });

  test.each(['response', 'child', 'empty'])('%s.rec is saved as it was', async (name) => {
    expect(await textOf(await Recording.load(sample(name)))).toBe(sampleText(name));
  });
});

test('any bytes in any chunks survive the file', async () => {
  const random = seeded(1);
  const awkward = Buffer.from("\ufeff \u2028\u00a0e\u0301\ufffd\u0085\u202e\\x41\\'\r\n 日本語 👩‍👩‍👧 ");
  const overlongOrSurrogate = Buffer.from('c080e08080eda080f4908080f8', 'hex');
  const bytes = Buffer.concat([pattern(20_000), overlongOrSurrogate, ...Array(50).fill(awkward)]);
  const recording = Recording.of([...pieces(bytes, () => random.int(1, 90))]);
  const text = await textOf(recording);
  expect(text.replaceAll('\n', '')).not.toMatch(/[\p{C}\u2028\u00a0\ufffd]/u);
  const loaded = await Recording.load(fileOf(text.replaceAll('\n', '\r\n')));
  expect(await drain(loaded)).toEqual(await drain(recording));
  expect(loaded.bytes().equals(bytes)).toBe(true);
});

test.each([
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  ['blank lines', (text) => `\n${text.replaceAll('\n', '\n \n')}`],
  ['spaces around lines', (text) => text.replaceAll('\n', ' \t\n  ')],
  ['no last newline', (text) => text.trimEnd()],
])('%s changes nothing', async (_, change) => {
  const text = sampleText('response');
  expect(await textOf(await Recording.load(fileOf(change(text))))).toBe(text);
});

test.each([
  ['+0ms data hello', 'single quotes'],
  ['+0ms data "hello"', 'single quotes'],
  ['+0ms data ‘hello’', 'single quotes'],
  ["+0ms data 'hello", 'closing quote is missing'],
  ["+0ms data 'hello\\'", 'closing quote is missing'],
  ["+0ms data 'it's'", 'after the closing quote'],
  ["+0ms data 'a'+0ms data 'b'", 'after the closing quote'],
  ["+0ms data 'C:\\Users'", '\\U is not an escape'],
  ["+0ms data '\\u00e9'", '\\u is not an escape'],
  ["+0ms data '\\x4g'", '\\x4g is not an escape'],
  ["+0ms data 'a\tb'", 'write \\t'],
  ["+0ms data 'caf\ufffd'", 'U+FFFD'],
  ["+0ms data ''", 'cannot be empty'],
  ["data 'a'", 'such as +20ms'],
  ["+1.5ms data 'a'", 'such as +20ms'],
  ["+0ms date 'a'", "found 'date'"],
  ['<<<<<<< HEAD', "found '<<<<<<<'"],
  ['status 200', 'above the chunks'],
  ['+0ms end now', 'nothing after end'],
  ['+0ms exit', 'an exit code, but found nothing'],
  ['+0ms signal 9', 'SIGTERM'],
  ['+0ms error reset', 'JSON'],
  ['+0ms error {"mesage":"x"}', "'mesage'"],
  ['+0ms error {"__proto__":{}}', "'__proto__'"],
  ['+0ms error {"cause":{"code":[]}}', 'error.cause.code'],
])('the line %s is an error with its place', async (line, words) => {
  const path = fileOf(`bytecatcher recording 1\r\n\r\n+0ms data 'a'\r\n${line}\r\n+0ms end\r\n`);
  const error = await Recording.load(path).catch((error) => error);
  expect(error.code).toBe('ERR_STORAGE');
  expect(error.message).toContain(`${path}:4: `);
  expect(error.message).toContain(words);
});

test.each([
  ['', ':1: The file is empty'],
  ['{"a":1}\n', ':1: A recording starts with'],
  ['bytecatcher recording 2\nanything', ':1: The recording is of version 2'],
  ["bytecatcher recording 1\n+0ms data 'a'\n\n", ':2: The file stops here with no ending'],
  ["bytecatcher recording 1\n+0ms end\n+0ms data 'a'", ':3: The stream has already ended'],
  ['bytecatcher recording 1\nstatus 99', ':2: Expected a status'],
  ['bytecatcher recording 1\nstatus 200\nstatus 404', ':3: There is already a status'],
  ["bytecatcher recording 1\nheader a 'b'", ':2: A header needs a status'],
  ["bytecatcher recording 1\nstatus 200\nheader a: 'b'", ":3: Expected a header's name"],
  ["bytecatcher recording 1\nstatus 200\nheader a 'b\\n'", ":3: Expected a header's value"],
  [Buffer.from("bytecatcher recording 1\n+0ms data 'café'\n+0ms end", 'latin1'), ':2: The line is not UTF-8'],
  [Buffer.from('\ufeffbytecatcher recording 1\n+0ms end', 'utf16le'), ':1: The line is not UTF-8'],
])('the file %j is refused', async (content, words) => {
  await expect(Recording.load(fileOf(content))).rejects.toThrow(`test.rec${words}`);
});

test('a file cut short anywhere before its last line is complete is refused', async () => {
  const text = Buffer.from(sampleText('child'));
  const path = fileOf(text);
  for (let length = text.length - 2; length >= 0; length--) {
    truncateSync(path, length);
    await expect(Recording.load(path)).rejects.toThrow(/test\.rec:\d: /);
  }
});

test('a seeded mutation gives a recording that plays and is stable, or an error at or after the change', async () => {
  const random = seeded(2);
  const originals = ['response', 'child', 'by-hand'].map((name) => readFileSync(sample(name)));
  const tokens = [
    ...'\'\\\n\r #+-0x{"',
    '\\x',
    '\0',
    '\ufeff',
    'é',
    '+0ms end\n',
    'status 204\n',
    '9'.repeat(12),
  ];
  const path = fileOf('');
  const counts = { loaded: 0, refused: 0 };
  for (let round = 0; round < 1500; round++) {
    const original = random.pick(originals);
    const at = random.int(0, original.length);
    const from = random.int(0, original.length);
    const inserted = random.pick([
      [],
      [random.int(0, 255)],
      random.pick(tokens),
      original.subarray(from, from + 30),
    ]);
    const rest = original.subarray(at + random.pick([0, 1, random.int(0, 40)]));
    const mutant = Buffer.concat([original.subarray(0, at), Buffer.from(inserted), rest]);
    writeFileSync(path, mutant);
    const result = await Recording.load(path).catch((error) => error);
    const context = `round ${round}: ${mutant}`;
    if (result instanceof Recording) {
      const played = await drain(result.play().toResponse().body ?? []);
      expect(played.chunks.join(''), context).toBe(result.bytes().toString('latin1'));
      if (counts.loaded++ % 10 > 0) continue;
      await result.save(path);
      expect(await drain(await Recording.load(path)), context).toEqual(await drain(result));
    } else {
      counts.refused++;
      const line = Number(result.message.slice(path.length).match(/^:(\d+): \S/)?.[1]);
      const lastIntact = original.toString('latin1', 0, at).trimEnd().split('\n').length;
      expect(result.code, context).toBe('ERR_STORAGE');
      expect(line, context).toBeGreaterThanOrEqual(lastIntact);
      expect(line, context).toBeLessThanOrEqual(mutant.toString('latin1').split(/\r\n?|\n/).length);
    }
  }
  expect(counts.loaded).toBeGreaterThan(100);
  expect(counts.refused).toBeGreaterThan(500);
});

test('the name of an error picks no class but the plain ones', async () => {
  const { error } = await drain(await written('+0ms error {"name":"Function","message":"process.exit(1)"}'));
  expect(Object.getPrototypeOf(error)).toBe(Error.prototype);
  expect(error.name).toBe('Function');
});

test('a file over maxBytes is refused by its size', async () => {
  const path = fileOf('not a recording');
  await expect(Recording.load(path, { maxBytes: 14 })).rejects.toMatchObject({ code: 'ERR_FULL', limit: 14 });
  await expect(Recording.load(path, { maxBytes: 15 })).rejects.toMatchObject({ code: 'ERR_STORAGE' });
  truncateSync(path, 2 ** 26 + 1);
  await expect(Recording.load(path)).rejects.toMatchObject({ code: 'ERR_FULL', limit: 2 ** 26 });
});

test('a missing file and a folder are told apart', async () => {
  await expect(Recording.load(join(scratch(), 'no.rec'))).rejects.toMatchObject({ code: 'ERR_NOT_FOUND' });
  await expect(Recording.load(scratch())).rejects.toThrow('not a regular file');
});

test('saving makes the folder, and a save that fails leaves nothing behind', async () => {
  const path = join(scratch(), 'a/b/test.rec');
  await Recording.of(['a']).save(path);
  const taken = join(dirname(path), 'taken');
  mkdirSync(taken);
  await expect(Recording.of(['b']).save(taken)).rejects.toMatchObject({ code: 'ERR_STORAGE' });
  expect(readdirSync(dirname(path)).sort()).toEqual(['taken', 'test.rec']);
});
