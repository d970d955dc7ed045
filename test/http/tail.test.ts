import { download, send } from 'bytecatcher/http';
import { expect, test } from 'vitest';
import { collect } from '../support/bytes.js';
import { A, against, bare, CHUNKED, chunks, part, raw, whole } from './scripted.js';
import { filled, listen } from './support.js';

async function serving(...stream) {
  const { catcher, writer } = await filled(...stream);
  return { writer, ...(await listen((request, response) => send(catcher, request, response))) };
}

test.each([
  [-3, {}, '789'],
  [-99, {}, '0123456789'],
  [-9, { whenFull: 'drop-oldest', maxBytes: 5 }, '56789'],
])('a start of %i under %j gives the tail, and follows', async (start, options, tail) => {
  const { writer, url } = await serving('0123456789', options);
  const chunks = download(url, { start, retries: 0 });
  expect(chunks.position).toBe(start);
  let text = '';
  while (chunks.position < 10) text += Buffer.from((await chunks.next()).value);
  expect([text, chunks.position]).toEqual([tail, 10]);
  await writer.write('ab');
  await writer.end();
  expect([await collect(chunks), chunks.position]).toEqual([{ bytes: Buffer.from('ab') }, 12]);
});

test('the tail of a stream with no byte yet is all that comes', async () => {
  const { writer, url } = await serving('');
  const fetch = async (...request) => {
    const response = await globalThis.fetch(...request);
    if (response.status === 206) await writer.write('abcdef').then(() => writer.end());
    return response;
  };
  expect(await collect(download(url, { start: -2, fetch }))).toEqual({ bytes: Buffer.from('abcdef') });
});

test('position and etag resume a tail, but not in another stream', async () => {
  const [one, other] = [await serving(), await serving('abcdefghijkl')];
  const tail = download(one.url, { start: -1 });
  await tail.next();
  await tail.return();
  await one.writer.write('ab');
  await one.writer.end();
  const options = { start: tail.position, headers: { 'if-range': tail.etag } };
  expect(await collect(download(one.url, options))).toEqual({ bytes: Buffer.from('ab') });
  expect((await collect(download(other.url, options))).error.message).toContain('another stream');
  const atEnd = download(one.url, { start: 12 });
  await collect(atEnd);
  expect(atEnd.etag).toBe(tail.etag);
});

test('the tail of a failed stream runs into the failure', async () => {
  const { writer, url } = await serving();
  writer.abort(new Error('broken'));
  const { bytes, error } = await collect(download(url, { start: -2 }));
  expect([`${bytes}`, error.status]).toEqual(['89', 502]);
});

test.each([
  ['ignores Range', [whole('abcdef')], ['-3']],
  ['starts too early', [part('1-5/6', 'bcdef')], ['-3']],
  ['breaks off', [part('3-5/6', 'd', A, 3), part('4-5/6', 'ef')], ['-3', '4-']],
  ['breaks off, with no ETag', [part('3-5/6', 'd', {}, 3), part('3-5/6', 'def', {})], ['-3', '3-']],
  ['grows before the first byte', [part('3-3/*', '', A, 1), part('3-5/6', 'def')], ['-3', '3-']],
  ['refuses a suffix', [bare(416, { 'content-range': 'bytes */6' }), part('3-5/6', 'def')], ['-3', '3-']],
])('the tail is exact from a server that %s', async (_, responses, ranges) => {
  expect(await against(responses, { start: -3 })).toEqual({ text: 'def', ranges });
});

test.each([
  ['has no length', [raw(200, CHUNKED, chunks('abcdef'))], 'Use a start of 0 or more'],
  ['changes', [part('3-5/6', '', A, 3), part('3-5/6', 'xyz', { etag: '"b"' })], 'another stream'],
])('the tail fails if the stream %s', async (_, responses, message) => {
  const { text, error } = await against(responses, { start: -3 });
  expect([text, error.message]).toEqual(['', expect.stringContaining(message)]);
});
