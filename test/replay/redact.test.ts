import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import zlib, { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { Recording } from 'bytecatcher/replay';
import { expect, onTestFinished, test, vi } from 'vitest';
import { pieces } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { drain, fileText, messageOf, scratch, written } from './support.js';

const KEY = 'sk-0123456789abcdefghij';
const stars = (secret) => '*'.repeat(Buffer.byteLength(secret));
const redacted = async (chunks, ...redact) => (await Recording.record(chunks, { redact })).bytes();

const ENCODINGS = [
  [undefined, (bytes) => bytes],
  ['gzip', gzipSync],
  ['gzip', (bytes) => gzipSync(bytes, { level: 0 })],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
  ['deflate, GZIP', (bytes) => gzipSync(deflateSync(bytes))],
];

test('no secret is in a file, however the stream was cut or compressed', async () => {
  const random = seeded(23);
  const folder = scratch();
  const word = (letters, length) => Array.from({ length }, () => random.pick([...letters])).join('');
  for (let round = 0; round < 150; round++) {
    const literal = `<${word("abc'\\\n é€🎉", random.int(3, 30))}>`;
    const [plain, expected, secrets] = [[], [], [literal]];
    for (let count = random.int(1, 12); count > 0; count--) {
      const filler = random.chance(0.5)
        ? Buffer.from(word('xyz é🎉\n', random.int(0, 20)))
        : Buffer.from(Array.from({ length: random.int(0, 6) }, () => random.int(0x80, 0xff)));
      const secret = random.chance(0.5) ? literal : `tök_${word('0123456789', 8)}`;
      secrets.push(secret);
      plain.push(filler, Buffer.from(secret));
      expected.push(filler, Buffer.from(stars(secret)));
    }
    const [encoding, encode] = random.pick(ENCODINGS);
    const largest = random.pick([1, 5, 200]);
    const chunks = [...pieces(encode(Buffer.concat(plain)), () => random.int(1, largest))];
    const path = join(folder, `${round}.rec`);
    const options = { mode: 'auto', redact: [literal, /tök_\d{8}/], headers: ['content-encoding'] };
    await Recording.use(path, () => messageOf(chunks, { 'content-encoding': encoding }), options);

    // A search of the file's text would miss a secret that is cut or escaped, so the bytes are compared.
    const loaded = await Recording.load(path);
    const context = `round ${round}`;
    expect(loaded.bytes().toString('latin1'), context).toBe(Buffer.concat(expected).toString('latin1'));
    expect(Buffer.from(await loaded.play().toResponse().arrayBuffer()), context).toEqual(loaded.bytes());
    for (const secret of secrets) expect(readFileSync(path, 'utf8'), context).not.toContain(secret);
  }
  expect(readdirSync(folder).length).toBe(150);
});

test('the cuts stay, and both outputs are redacted', async () => {
  const original = await written(
    "+0ms stdout 'a se'",
    "+0ms stderr 'sec'",
    "+0ms stdout 'cret'",
    "+0ms stderr 'ret!'",
    '+0ms exit 0',
  );
  const recording = await Recording.record(original.play().toChild(), { redact: ['secret'] });
  expect(await fileText(recording)).toContain("stdout 'a **'\nstderr '***'\nstdout '****'\nstderr '***!'\n");
});

test('secrets may overlap, and a RegExp needs no flag', async () => {
  expect(`${await redacted(['abcde ababa'], 'abc', 'cde', 'aba')}`).toBe('***** *****');
  expect(`${await redacted(['k=1 K=22'], /(?<=k=)\d*/iy)}`).toBe('k=* K=**');
  expect(`${await redacted(['🎉🎉a 🎉b'], /.[ab]/)}`).toBe('🎉***** *****');
});

test('a string is found trimmed, and as JSON and URLs spell it', async () => {
  const secret = 'a"b/c d';
  for (const echo of [secret, 'a\\"b/c d', 'a\\"b\\/c d', 'a%22b%2Fc%20d']) {
    expect(`${await redacted([`<${echo}>`], `${secret}\n`)}`).toBe(`<${stars(echo)}>`);
  }
});

test('a file from before its secret was listed gives a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const path = join(scratch(), 'test.rec');
  const use = (mode, redact) => Recording.use(path, () => [KEY], { mode, redact });
  await use('auto', []);
  await use('replay', [KEY]);
  await use('record', [KEY]);
  await use('replay', [KEY, /\S{20,}/]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('holds something that redact lists')]]);
});

test('headers and errors are redacted', async () => {
  async function* body() {
    yield 'a';
    throw Object.assign(new Error(`bad key ${KEY}`, { cause: new Error(`${KEY.slice(0, 15)}…`) }), {
      code: KEY,
    });
  }
  const source = messageOf(body(), { 'x-key': `Bearer ${KEY}`, 'x-user': 'café' });
  const options = { redact: [KEY, 'café'], headers: ['x-key', 'x-user'] };
  const text = await fileText(await Recording.record(source, options));
  expect(text).toContain(`header x-key 'Bearer ${stars(KEY)}'`);
  expect(text).toContain(`bad key ${stars(KEY)}`);
  expect(text).not.toMatch(/sk-|0123|caf/);
});

test('a stream that breaks off inside a secret does not keep most of it', async () => {
  const cut = Recording.of([`key ${KEY}`]).play({ failAt: 4 + KEY.length - 1 });
  expect(`${await redacted(cut, KEY)}`).toBe(`key ${stars(KEY.slice(1))}`);
});

test('a compressed body that breaks off is decoded as far as it goes', async () => {
  async function* body() {
    yield gzipSync(`one ${KEY} two`).subarray(0, -8);
    throw new Error('reset');
  }
  const recording = await Recording.record(messageOf(body(), { 'content-encoding': 'gzip' }), {
    redact: [KEY],
  });
  expect(await drain(recording)).toEqual({ chunks: [`one ${stars(KEY)} two`], error: new Error('reset') });
});

test('a Response that fetch has not decoded is decoded', async () => {
  const headers = { 'content-encoding': 'gzip' };
  expect(`${await redacted(new Response(gzipSync(KEY), { headers }), KEY)}`).toBe(stars(KEY));
  expect(`${await redacted(new Response(KEY, { headers }), KEY)}`).toBe(stars(KEY));
});

test('what cannot be searched or changed is refused', async () => {
  const encoded = (encoding) => messageOf([Buffer.from(KEY)], { 'content-encoding': encoding });
  await expect(redacted(encoded('compress'), KEY)).rejects.toThrow('cannot decode');
  await expect(redacted(encoded('gzip'), KEY)).rejects.toThrow('does not decode');
  await expect(redacted(gzipSync(KEY), KEY)).rejects.toThrow('holds a secret');
  expect(await redacted(gzipSync('harmless'), KEY)).toEqual(gzipSync('harmless'));
});

test('maxBytes bounds the decoded body', async () => {
  const source = messageOf([gzipSync(Buffer.alloc(2 ** 20))], { 'content-encoding': 'gzip' });
  await expect(Recording.record(source, { redact: [KEY], maxBytes: 10_000 })).rejects.toMatchObject({
    code: 'ERR_FULL',
  });
});

test('a secret that is not set is refused for recording, and is no obstacle to replaying', async () => {
  const path = join(scratch(), 'test.rec');
  const use = (secret) => Recording.use(path, () => ['a'], { mode: 'auto', redact: ['b', secret] });
  await expect(use(undefined)).rejects.toThrow('redact[1] is undefined');
  await expect(use('')).rejects.toThrow('redact[1] is empty');
  await use(KEY);
  expect((await use(undefined)).length).toBe(1);
  await expect(Recording.record([], { redact: KEY })).rejects.toThrow(
    /^redact must be an array of strings and RegExps.$/,
  );
});

test('save() does not ignore a redact that it cannot do', async () => {
  const folder = scratch();
  const saving = Recording.of([KEY]).save(join(folder, 'test.rec'), { redact: [KEY] });
  await expect(saving).rejects.toThrow('does not redact');
  expect(readdirSync(folder)).toEqual([]);
});
