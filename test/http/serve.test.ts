import { once } from 'node:events';
import http from 'node:http';
import { createRequire } from 'node:module';
import { Catcher } from 'bytecatcher';
import { respond, send } from 'bytecatcher/http';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';
import { filled, listen } from './support.js';

const FAR = Number.MAX_SAFE_INTEGER - 1;
const MiB = 2 ** 20;

/** Each gives a function that makes one request. */
const WAYS = {
  async send(catcher, options) {
    const { url } = await listen((request, response) => send(catcher, request, response, options));
    const request = async (init) => {
      const [response] = await once(http.request(url, { ...init, agent: false }).end(), 'response');
      return { status: response.statusCode, headers: response.headers, body: response };
    };
    return { request };
  },
  async respond(catcher, options) {
    const request = async (init) => {
      const { status, headers, body } = await respond(
        catcher,
        new Request('http://127.0.0.1/', init),
        options,
      );
      return { status, headers: Object.fromEntries(headers), body: body ?? [] };
    };
    return { request };
  },
};

describe.each(['send', 'respond'])('%s', (way) => {
  async function start(stored, catcherOptions, options, Class) {
    const { catcher, writer } = await filled(stored, catcherOptions, Class);
    const { request } = await WAYS[way](catcher, options);
    const ask = async (range, { method, headers } = {}) => {
      const response = await request({ method, headers: { ...headers, ...(range && { range }) } });
      const body = collect(Catcher.from(response.body));
      return {
        ...response,
        range: response.headers['content-range'],
        body: body.then(({ bytes, error }) => `${bytes}${error ? ' (cut off)' : ''}`),
      };
    };
    const get = async (...request) => {
      const { status, range, body } = await ask(...request);
      return [status, range, await body];
    };
    return { catcher, writer, request, ask, get };
  }

  describe('a finished stream', () => {
    test.each([
      [undefined, 200, undefined, '0123456789'],
      ['bytes=2-4', 206, 'bytes 2-4/10', '234'],
      ['bytes=7-', 206, 'bytes 7-9/10', '789'],
      ['bytes=7-99999999999999999999', 206, 'bytes 7-9/10', '789'],
      ['bytes=-2', 206, 'bytes 8-9/10', '89'],
      ['bytes=-99', 206, 'bytes 0-9/10', '0123456789'],
      ['lines=1-2', 200, undefined, '0123456789'],
      ['x-items=0-1', 200, undefined, '0123456789'],
      ['bytes=0-1,4-5', 200, undefined, '0123456789'],
      ['Bytes=, 2-4 ,', 206, 'bytes 2-4/10', '234'],
      ['bytes=50-60,-0,2-4', 206, 'bytes 2-4/10', '234'],
    ])('answers %s', async (range, ...expected) => {
      const { writer, get } = await start();
      await writer.end();
      expect(await get(range)).toEqual(expected);
    });

    test('answers a bad range with 416 and its length', async () => {
      const { writer, get } = await start();
      await writer.end();
      const ranges = [
        '10-',
        '11-20',
        '5-2',
        '-0',
        '-',
        '',
        'a-b',
        '1.5-2',
        '0-1,x',
        ',',
        `${'9'.repeat(30)}-`,
      ];
      for (const range of [...ranges.map((range) => `bytes=${range}`), 'nonsense']) {
        expect((await get(range)).slice(0, 2), range).toEqual([416, 'bytes */10']);
      }
    });

    test('may be empty', async () => {
      const { writer, get } = await start('');
      await writer.end();
      expect(await get()).toEqual([200, undefined, '']);
      expect(await get('bytes=-1')).toEqual([200, undefined, '']);
      expect((await get('bytes=0-')).slice(0, 2)).toEqual([416, 'bytes */0']);
    });
  });

  describe('a growing stream', () => {
    test('answers at once for stored bytes, a suffix and a bad range', async () => {
      const { get } = await start();
      expect(await get('bytes=2-9')).toEqual([206, 'bytes 2-9/*', '23456789']);
      expect(await get('bytes=-3')).toEqual([206, 'bytes 7-9/*', '789']);
      expect((await get('bytes=5-2')).slice(0, 2)).toEqual([416, undefined]);
    });

    test('is followed to the end of the range, or to its own', async () => {
      const { writer, ask } = await start();
      const [whole, open, closed] = await Promise.all([ask(), ask('bytes=8-'), ask('bytes=8-11')]);
      expect([open.range, closed.range]).toEqual([`bytes 8-${FAR}/*`, 'bytes 8-11/*']);
      await writer.write('abc');
      expect(await closed.body).toBe('89ab');
      expect(await isPending(open.body)).toBe(true);
      await writer.end();
      expect([await whole.body, await open.body]).toEqual(['0123456789abc', '89abc']);
    });

    test('sends the headers for a range that lies ahead while it is quiet', async () => {
      const quiet = async (range, act, stored) => {
        const { writer, ask } = await start(stored);
        const response = await ask(range);
        await act(writer);
        return [response.status, response.range, await response.body];
      };
      const finish = (writer) => writer.write('abc').then(() => writer.end());
      const outcomes = await Promise.all([
        quiet('bytes=10-10', (writer) => writer.write('ab')),
        quiet('bytes=12-', finish),
        quiet('bytes=-1', finish, ''),
        quiet('bytes=10-', (writer) => writer.end()),
        quiet('bytes=11-', (writer) => writer.end()),
        quiet('bytes=10-', (writer) => writer.abort(new Error('broken'))),
      ]);
      expect(outcomes).toEqual([
        [206, 'bytes 10-10/*', 'a'],
        [206, `bytes 12-${FAR}/*`, 'c'],
        [206, `bytes 0-${FAR}/*`, 'abc'],
        [206, `bytes 10-${FAR}/*`, ''],
        [206, `bytes 11-${FAR}/*`, ' (cut off)'],
        [206, `bytes 10-${FAR}/*`, ' (cut off)'],
      ]);
    });

    test('answers HEAD at once, with a length only after the end', async () => {
      const { catcher, writer, ask } = await start();
      const head = async () => {
        const { status, headers, body } = await ask('bytes=50-', { method: 'HEAD' });
        return [status, headers['content-length'], await body];
      };
      expect(await head()).toEqual([200, undefined, '']);
      await writer.end();
      expect(await head()).toEqual([200, '10', '']);
      await until(() => catcher.stats().cursors === 0);
    });

    test('answers 410 for bytes that were dropped, and 405 for a POST', async () => {
      const { get } = await start('0123456789', { whenFull: 'drop-oldest', maxBytes: 4 });
      expect([(await get())[0], (await get('bytes=2-'))[0]]).toEqual([410, 410]);
      expect(await get('bytes=-8')).toEqual([206, 'bytes 6-9/*', '6789']);
      expect((await get(undefined, { method: 'POST' }))[0]).toBe(405);
    });
  });

  describe('a failed stream', () => {
    test('cuts off its followers after the last byte', async () => {
      const { writer, ask } = await start();
      const follower = await ask();
      await writer.write('a');
      writer.abort(new Error('broken'));
      expect(await follower.body).toBe('0123456789a (cut off)');
    });

    test('never shows a late client a total or a clean end', async () => {
      const { writer, ask, get } = await start();
      writer.abort(new Error('broken'));
      expect(await get()).toEqual([200, undefined, '0123456789 (cut off)']);
      expect(await get('bytes=8-')).toEqual([206, `bytes 8-${FAR}/*`, '89 (cut off)']);
      expect(await get('bytes=-2')).toEqual([206, `bytes 8-${FAR}/*`, '89 (cut off)']);
      expect(await get('bytes=0-1')).toEqual([206, 'bytes 0-1/*', '01']);
      expect((await get('bytes=10-'))[0]).toBe(502);
      expect((await ask(undefined, { method: 'HEAD' })).headers['content-length']).toBeUndefined();
    });

    test('has a plain end with endAtFailure', async () => {
      const { writer, ask, get } = await start(undefined, {}, { endAtFailure: true });
      const follower = await ask();
      writer.abort(new Error('broken'));
      expect(await follower.body).toBe('0123456789');
      expect(await get()).toEqual([200, undefined, '0123456789']);
      expect(await get('bytes=-2')).toEqual([206, 'bytes 8-9/10', '89']);
      expect((await get('bytes=10-')).slice(0, 2)).toEqual([416, 'bytes */10']);
    });
  });

  test('cuts off a follower of a catcher that is closed, even with endAtFailure', async () => {
    const { catcher, ask } = await start('', {}, { endAtFailure: true });
    const follower = await ask();
    catcher.close();
    expect(await follower.body).toBe(' (cut off)');
  });

  test('answers a precondition before the range', async () => {
    const { writer, get } = await start(undefined, {}, { etag: 'a' });
    await writer.end();
    expect((await get('bytes=50-', { headers: { 'if-match': '"b"' } }))[0]).toBe(412);
    expect(await get('bytes=2-', { headers: { 'if-none-match': '"a"' } })).toEqual([304, undefined, '']);
  });

  test('answers 410 once the catcher is closed, and 503 with no cursor to spare', async () => {
    const { catcher, get } = await start(undefined, { maxCursors: 1 });
    catcher.cursor();
    expect((await get())[0]).toBe(503);
    catcher.close();
    expect((await get())[0]).toBe(410);
  });

  test('cuts off a response of known length when the catcher closes under it', async () => {
    const { catcher, writer, request } = await start(Buffer.alloc(32 * MiB), {
      whenFull: 'spill',
      maxBytes: MiB,
    });
    await writer.end();
    const { body } = await request();
    catcher.close();
    expect((await collect(body)).error).toBeInstanceOf(Error);
  });

  test('gives each catcher its own ETag, and ignores the range after another', async () => {
    const [one, other] = [await start(), await start()];
    await one.writer.end();
    const etagOf = async ({ ask }) => (await ask(undefined, { method: 'HEAD' })).headers.etag;
    const resume = async (from) => one.get('bytes=8-', { headers: { 'if-range': await etagOf(from) } });
    expect(await resume(one)).toEqual([206, 'bytes 8-9/10', '89']);
    expect(await resume(other)).toEqual([200, undefined, '0123456789']);
  });

  test('sends safe headers by default, and those given', async () => {
    expect((await (await start()).ask('bytes=0-0')).headers).toMatchObject({
      'content-type': 'application/octet-stream',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store, no-transform',
      'accept-ranges': 'bytes',
      'x-accel-buffering': 'no',
    });
    const headers = { 'Cache-Control': 'max-age=60', 'Content-Encoding': 'gzip', 'X-Job': '42' };
    const { ask } = await start(undefined, {}, { contentType: 'text/x-log', etag: 'run-1', headers });
    expect((await ask('bytes=0-0')).headers).toMatchObject({
      'content-type': 'text/x-log',
      'x-content-type-options': 'nosniff',
      'cache-control': 'max-age=60, no-transform',
      'content-encoding': 'gzip',
      etag: '"run-1"',
    });
    const refused = (await ask('bytes=5-2')).headers;
    expect(refused).toMatchObject({ 'cache-control': 'no-store', 'x-job': '42' });
    expect(refused['content-encoding']).toBeUndefined();
  });

  test('serves a catcher from the CommonJS build', async () => {
    const { writer, get } = await start('abc', {}, {}, createRequire(import.meta.url)('bytecatcher').Catcher);
    writer.abort(new Error('broken'));
    expect([await get(), (await get('bytes=3-'))[0]]).toEqual([[200, undefined, 'abc (cut off)'], 502]);
  });
});

describe('respond', () => {
  test('closes the cursor when the body is cancelled, or the request aborted', async () => {
    const { catcher } = await filled();
    const gone = new AbortController();
    const request = new Request('http://127.0.0.1/', { signal: gone.signal });
    const responses = [await respond(catcher, request), await respond(catcher, request)];
    await responses[0].body.cancel();
    expect(catcher.stats().cursors).toBe(1);
    const atEdge = new Request(request, { headers: { range: 'bytes=10-' } });
    const waiting = respond(catcher, atEdge);
    gone.abort();
    expect([catcher.stats().cursors, (await waiting).status, atEdge.signal.aborted]).toEqual([0, 503, true]);
  });
});

test('misuse is refused by name', async () => {
  const { catcher } = await filled();
  const request = new Request('http://127.0.0.1/');
  for (const [call, message] of [
    [() => respond(catcher.cursor(), request), 'catcher must be a Catcher'],
    [() => respond(catcher, { headers: {} }), 'use send()'],
    [() => send(catcher, request), 'use respond()'],
    [() => send(catcher, { httpVersion: '1.1' }, {}), 'reply.raw'],
    [() => send(catcher, { httpVersion: '1.1' }, { writeHead() {}, headersSent: true }), 'already begun'],
    [() => respond(catcher, request, { etag: 'W/"a"' }), 'etag must be a strong tag'],
    [() => respond(catcher, request, { headers: { 'Content-Length': '1' } }), 'content-length'],
    [() => respond(catcher, request, { headers: { a: 'b\nc' } }), 'headers must be valid'],
    [() => respond(catcher, request, { type: 'a' }), "Unknown option 'type'"],
  ]) {
    await expect(call()).rejects.toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining(message),
    });
  }
});
