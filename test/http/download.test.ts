import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { download, respond, send } from 'bytecatcher/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending, thrown, until } from '../support/steps.js';
import { A, against, bare, CHUNKED, chunks, part, raw, whole } from './scripted.js';
import { listen } from './support.js';

async function serving(stored) {
  const { catcher, writer } = Catcher.withWriter();
  onTestFinished(() => catcher.close());
  await writer.write(stored);
  return { catcher, writer, ...(await listen((request, response) => send(catcher, request, response))) };
}

describe('from send', () => {
  test.each([
    ['end', undefined],
    ['abort', 'offset 2000000: its source failed'],
  ])("gives every byte over broken connections, and then the writer's %s", async (ending, message) => {
    const bytes = pattern(2_000_000);
    const { writer, cut, url } = await serving(bytes);
    await writer[ending]();
    const random = seeded(1);
    const breaks = [1, 2, 3].map(() => random.int(0, bytes.length));
    async function* withBreaks(offset) {
      for await (const chunk of download(url, { start: offset })) {
        if (breaks.some((at) => at >= offset && at < offset + chunk.length)) cut();
        offset += chunk.length;
        yield chunk;
      }
    }
    const received = await collect(withBreaks(7));
    expect(received.bytes.equals(bytes.subarray(7))).toBe(true);
    expect(received.error?.message).toEqual(message && expect.stringContaining(message));
  });

  test('knows an empty stream, a start at the end, and one past it', async () => {
    const { writer, url } = await serving('');
    await writer.end();
    expect(await collect(download(url))).toEqual({ bytes: Buffer.alloc(0) });
    expect((await collect(download(url, { start: 1 }))).error.code).toBe('ERR_UNEXPECTED_END');
  });

  test('follows a stream to its end with no retry', async () => {
    const { writer, url } = await serving('one');
    const copy = Catcher.from(download(url, { retries: 0 }));
    await copy.readAt(0, 3);
    await writer.write('two');
    await writer.end();
    expect(await copy.cursor().text()).toBe('onetwo');
  });

  test('hangs up on a quiet stream when it is closed or aborted', async () => {
    const { catcher, url } = await serving('one');
    const stop = new AbortController();
    const copies = [download(url), download(url, { signal: stop.signal })].map((from) => Catcher.from(from));
    for (const copy of copies) await copy.readAt(0, 3);
    expect(catcher.stats().cursors).toBe(2);
    copies[0].close();
    stop.abort(new Error('enough'));
    await expect(copies[1].load()).rejects.toBe(stop.signal.reason);
    await until(() => catcher.stats().cursors === 0);
  });

  test('stops between two tries', async () => {
    const { server, url } = await listen((_, response) => response.destroy());
    const chunks = download(url, { retries: Infinity });
    const next = chunks.next();
    await once(server, 'request');
    expect(await isPending(next)).toBe(true);
    await chunks.return();
    expect((await next).done).toBe(true);
  });
});

describe('from another server', () => {
  const cut = part('0-5/6', 'abc', A, 6);
  const gzip = { ...A, 'content-encoding': 'gzip' };
  const zipped = gzipSync('abcdef', { level: 0 });
  const weak = { etag: 'W/"a"' };

  test.each([
    ['resumes', [cut, part('3-5/6', 'def')], ['0-', '3-']],
    ['ignores Range', [whole('abc', A, 6), whole('abcdef')], ['0-', '3-']],
    ['starts too early', [cut, part('1-5/6', 'bcdef')], ['0-', '3-']],
    ['sends less than was asked for', [part('0-2/6', 'abc'), part('3-5/6', 'def')], ['0-', '3-']],
    ['has no ETag', [part('0-5/6', 'abc', {}, 6), part('0-5/6', 'abcdef', {})], ['0-', '0-']],
    ['has a weak ETag', [whole('abc', weak, 6), whole('abcdef', weak)], ['0-', '0-']],
    ['compresses', [whole(zipped.subarray(0, 18), gzip, zipped.length), whole(zipped, gzip)], undefined],
    [
      'compresses a range',
      [cut, part('3-5/6', gzipSync('def'), gzip), whole(zipped, gzip)],
      ['0-', '3-', 'none'],
    ],
    [
      'sends chunks',
      [raw(200, CHUNKED, chunks('abc', '')), raw(200, CHUNKED, chunks('abcdef'))],
      ['0-', '0-'],
    ],
    [
      'is behind a proxy that loses it',
      [cut, bare(502), bare(503), part('3-5/6', 'def')],
      ['0-', '3-', '3-', '3-'],
    ],
    [
      'is behind a proxy that makes a cut look clean',
      [part('0-99/*', 'abc'), part('3-99/*', 'def'), bare(416, { 'content-range': 'bytes */6' })],
      ['0-', '3-', '6-'],
    ],
  ])('is exact if it %s', async (_, responses, ranges) => {
    expect(await against(responses)).toEqual({ text: 'abcdef', ranges: ranges ?? expect.anything() });
  });

  test.each([
    ['changes its ETag', [cut, whole('uvwxyz', { etag: '"b"' })], 'another stream'],
    ['changes its ETag and ignores If-Range', [cut, part('3-5/6', 'xyz', { etag: '"b"' })], 'another stream'],
    ['drops its ETag', [cut, part('3-5/6', 'xyz', {})], 'another stream'],
    [
      'ends another stream here',
      [cut, bare(416, { etag: '"b"', 'content-range': 'bytes */3' })],
      'another stream',
    ],
    ['changes its bytes, with no ETag', [whole('abc', {}, 6), whole('abXdef', {})], 'another stream'],
    ['has fewer bytes now', [whole('abc', {}, 6), whole('ab', {})], 'only 2 bytes'],
    ['leaves a gap', [cut, part('4-5/6', 'ef')], "'bytes 4-5/6'"],
    ['sends more than its range', [cut, part('3-5/6', 'abcdef')], "'bytes 3-5/6'"],
    ['names no range', [cut, raw(206, { ...A, 'content-length': 3 }, 'def')], 'does not fit'],
    ['compresses in an unknown way', [cut, whole('??????', { ...A, 'content-encoding': 'lzma' })], "'lzma'"],
    ['ends by hanging up', [raw(200, { connection: 'close' }, 'abc')], 'a cut looks like the end'],
    ['forgets the stream', [cut, bare(404)], 'answered 404'],
    ['stays away', [cut, bare(503), bare(503)], '2 retries'],
  ])('fails after the right bytes if it %s', async (_, responses, message) => {
    const { text, error, ranges } = await against(responses, { retries: 2 });
    expect([text, ranges.length, error.name]).toEqual(['abc', responses.length, 'CatcherError']);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('secret');
  });

  test('sees a cut in chunks on a connection that was to close', async () => {
    const response = raw(200, { ...CHUNKED, connection: 'close' }, chunks('abc', ''));
    expect((await against([response], { retries: 0 })).error.name).toBe('CatcherError');
  });

  test('skips to its start, and checks an If-Range that it was given', async () => {
    const options = { start: 4, headers: { 'If-Range': '"a"' } };
    expect((await against([whole('abcdef')], options)).text).toBe('ef');
    expect((await against([whole('abcde', {}, 6), whole('abcdef', {})], { start: 4 })).text).toBe('ef');
    expect((await against([whole('uvwxyz', { etag: '"b"' })], options)).error.message).toContain(
      'another stream',
    );
  });

  test.each([
    [401, 'ERR_SOURCE_FAILED'],
    [404, 'ERR_NOT_FOUND'],
    [410, 'ERR_NOT_FOUND'],
    [503, 'ERR_SOURCE_FAILED'],
  ])('reports a %i', async (status, code) => {
    expect((await against([bare(status)], { retries: 0 })).error).toMatchObject({ status, code });
  });
});

test('uses the given fetch and headers', async () => {
  const seen = [];
  const fetch = (url, init) => {
    if (seen.push(init.headers.get('authorization')) > 2) return respond(catcher, new Request(url, init));
    throw new TypeError('fetch failed', { cause: { code: 'UND_ERR_HEADERS_TIMEOUT' } });
  };
  const catcher = Catcher.from(['abc']);
  await catcher.load();
  const source = download('http://127.0.0.1/', { fetch, headers: { authorization: 'me' }, retries: 0 });
  expect(await Catcher.from(source).cursor().text()).toBe('abc');
  expect(seen).toEqual(['me', 'me', 'me']);
});

test('misuse is refused at once', () => {
  for (const [url, options, message] of [
    ['/log', {}, 'url must be an absolute'],
    ['file:///log', {}, 'url must be an absolute'],
    ['http://me:pw@127.0.0.1/', {}, 'Authorization'],
    ['http://127.0.0.1/', { headers: { Range: 'bytes=1-' } }, 'option start'],
    ['http://127.0.0.1/', { start: 1.5 }, 'start must be'],
    ['http://127.0.0.1/', { idleTimeout: 0 }, 'idleTimeout must be'],
  ]) {
    expect(thrown(() => download(url, options)).message).toContain(message);
  }
});
