import { download } from 'bytecatcher/http';
import { describe, expect, test } from 'vitest';
import { collect, pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { A, against, bare, part, whole } from './scripted.js';
import { listen } from './support.js';

const MONDAY = 'Mon, 01 Jan 2024 10:00:00 GMT';
const TUESDAY = 'Tue, 02 Jan 2024 10:00:00 GMT';
const modified = (date) => ({ 'last-modified': date });

describe.each([
  // The user's header, and what the server says of that stream and of another.
  [{ 'if-range': '"a"' }, A, { etag: '"b"' }],
  [{ 'if-range': '"a"' }, A, { etag: 'W/"a"' }],
  [{ 'if-range': 'W/"a"' }, { etag: 'W/"a"' }, { etag: 'W/"b"' }],
  [{ 'if-range': 'W/"a"' }, A, { etag: '"b"' }],
  [{ 'if-range': '1' }, { etag: '1' }, { etag: '01', ...modified('1') }],
  [{ 'if-range': 'a' }, A, { etag: '"b"' }],
  [{ 'if-range': MONDAY }, modified(MONDAY), modified(TUESDAY)],
  [{ 'if-range': TUESDAY }, { ...A, ...modified(TUESDAY) }, { ...A, ...modified(MONDAY) }],
  [{ 'if-range': 'Mon Jan  1 10:00:00 2024' }, modified(MONDAY), modified(TUESDAY)],
  [{ 'if-match': '"x", "a"' }, A, { etag: '"b"' }],
  [{ 'if-unmodified-since': MONDAY }, modified(MONDAY), modified(TUESDAY)],
])('a download that resumes with %j, from a server that ignores it', (headers, same, other) => {
  const resume = (...responses) => against(responses, { start: 4, headers });
  const refused = { text: '', error: { message: expect.stringContaining('another stream') } };
  const atEnd = bare(416, { 'content-range': 'bytes */4' });

  test(`goes on at ${JSON.stringify(same)}`, async () => {
    expect(await resume(whole('abcdef', same))).toEqual({ text: 'ef', ranges: ['4-'] });
    expect(await resume(part('4-5/6', 'ef', same))).toEqual({ text: 'ef', ranges: ['4-'] });
    expect(await resume(atEnd, part('3-3/4', 'd', same))).toEqual({ text: '', ranges: ['4-', '3-'] });
  });

  test(`fails at ${JSON.stringify(other)}, or with nothing to compare`, async () => {
    expect(await resume(whole('uvwxyz', other))).toMatchObject(refused);
    expect(await resume(part('4-5/6', 'yz', other))).toMatchObject(refused);
    expect(await resume(part('4-5/6', 'yz', {}))).toMatchObject(refused);
    expect(await resume(atEnd, part('3-3/4', 'x', other))).toMatchObject(refused);
  });

  test('checks every response, and not only the first', async () => {
    const outcome = await resume(part('4-5/6', 'e', same, 2), whole('uvwxez', other));
    expect(outcome).toMatchObject({ ...refused, text: 'e' });
  });
});

test('before the first byte, another stream will do only for a start of 0', async () => {
  const other = whole('uvwxyz', { etag: '"b"' });
  expect((await against([part('0-5/6', '', A, 6), other])).text).toBe('uvwxyz');
  const { error } = await against([part('4-5/6', '', A, 2), other], { start: 4 });
  expect(error.message).toContain('another stream');
});

test.each(['', undefined, null])(
  'a validator of %j is refused with a start, and left out without',
  async (value) => {
    for (const name of ['if-range', 'if-match', 'if-unmodified-since']) {
      const headers = { [name]: value };
      expect(() => download('http://127.0.0.1/', { start: 4, headers })).toThrow(
        `${name} must be the ETag or date`,
      );
      expect((await against([whole('abc')], { headers })).text).toBe('abc');
    }
  },
);

test.each(['"a"', 'W/"a"'])(
  'etag is that of the bytes delivered, here %s, and never that of another stream',
  async (etag) => {
    const responses = [
      new Response('abc', { headers: { etag, 'content-length': 6 } }),
      new Response('uvwxyz', { headers: { etag: 'W/"b"' } }),
    ];
    const chunks = download('http://127.0.0.1/', { fetch: () => responses.shift() });
    expect(chunks.etag).toBeUndefined();
    expect((await collect(chunks)).error.message).toContain('another stream');
    expect([chunks.position, chunks.etag]).toEqual([3, etag]);
  },
);

test('a 412 means another stream', async () => {
  const { error } = await against([bare(412)], { headers: { 'if-match': '"a"' } });
  expect(error).toMatchObject({ status: 412, message: expect.stringContaining('another stream') });
});

test.each([{ etag: 'W/"a"' }, { etag: 'a' }, { etag: '""' }, { etag: '"a", "b"' }, modified(MONDAY)])(
  "a server's %j proves nothing, so the bytes are compared",
  async (headers) => {
    const { text, error, ranges } = await against([whole('abc', headers, 6), whole('abXdef', headers)]);
    expect([text, ranges]).toEqual(['abc', ['0-', '0-']]);
    expect(error.message).toContain('another stream');
  },
);

test('the comparison finds any one changed bit, however the chunks are cut', async () => {
  const random = seeded(1);
  const bytes = pattern(3000);
  for (let round = 0; round < 40; round++) {
    const second = Buffer.from(bytes);
    if (round > 0) second[random.int(0, 1999)] ^= 1 << random.int(0, 7);
    const bodies = [bytes.subarray(0, 2000), second];
    const fetch = () => {
      const [body, cut] = [bodies.shift(), random.int(1, 1999)];
      const pieces = [body.subarray(0, cut), body.subarray(cut)];
      const pull = (stream) => (pieces.length > 0 ? stream.enqueue(pieces.shift()) : stream.close());
      const headers = { 'content-range': 'bytes 0-2999/3000' };
      return new Response(new ReadableStream({ pull }), { status: 206, headers });
    };
    const received = await collect(download('http://127.0.0.1/', { fetch }));
    expect([received.bytes.length, received.error?.name]).toEqual(
      round > 0 ? [2000, 'CatcherError'] : [3000, undefined],
    );
  }
});

test.each([
  ['abcdef', 'abcdef', undefined],
  ['uvwxyz', 'abc', 'CatcherError'],
])('an ETag is not trusted at another path, here that of %s', async (second, text, error) => {
  let latest = 0;
  const { url } = await listen((request, response) => {
    if (request.url === '/') return response.writeHead(302, { location: `/${++latest}` }).end();
    const first = Number(/\d+/.exec(request.headers.range));
    const body = request.url === '/1' ? 'abc' : second.slice(first);
    const range = `bytes ${first}-${first + body.length - 1}/6`;
    response.writeHead(206, { ...A, 'content-range': range }).end(body);
  });
  const received = await collect(download(url));
  expect([`${received.bytes}`, received.error?.name]).toEqual([text, error]);
});
