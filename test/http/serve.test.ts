import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { createRequire } from 'node:module';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { respond, send } from 'bytecatcher/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';
import { listen } from './support.js';

const FAR = Number.MAX_SAFE_INTEGER - 1;
const MiB = 2 ** 20;

async function filled(stored = '0123456789', options = {}, Class = Catcher) {
  const { catcher, writer } = Class.withWriter(options);
  onTestFinished(() => catcher.close());
  await writer.write(stored);
  return { catcher, writer };
}

/** Each gives a function that makes one request, and a promise that the first has reached the catcher. */
const WAYS = {
  async send(catcher, options) {
    const { url, server } = await listen((request, response) => send(catcher, request, response, options));
    const request = async (init) => {
      const [response] = await once(http.request(url, { ...init, agent: false }).end(), 'response');
      return { status: response.statusCode, headers: response.headers, body: response };
    };
    return { request, arrived: once(server, 'request') };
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
    const { request, arrived } = await WAYS[way](catcher, options);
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
    return { catcher, writer, request, arrived, ask, get };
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

    test.each([
      [206, (writer) => writer.write('a')],
      [416, (writer) => writer.end()],
      [502, (writer) => writer.abort(new Error('broken'))],
    ])('keeps a request at the live edge waiting, here for a %i', async (status, act) => {
      const { writer, arrived, get } = await start();
      const answer = get('bytes=10-10');
      await arrived;
      expect(await isPending(answer)).toBe(true);
      await act(writer);
      expect((await answer)[0]).toBe(status);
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

describe('send', () => {
  async function start(stored, create) {
    const { catcher, writer } = await filled(stored);
    const sent = [];
    const server = await listen((request, response) => sent.push(send(catcher, request, response)), create);
    return { catcher, writer, sent, ...server };
  }

  test.each([
    ['waits for more', ''],
    ['waits at the live edge', 'Range: bytes=10-\r\n'],
    ['has a second request pipelined', '\r\nGET / HTTP/1.1\r\nHost: a\r\n'],
  ])('resolves, and holds nothing, when a client that %s goes', async (_, more) => {
    const { catcher, sent, port } = await start();
    const socket = net.connect(port, '127.0.0.1');
    socket.write(`GET / HTTP/1.1\r\nHost: a\r\n${more}\r\n`);
    await until(() => sent.length > 0);
    expect(await isPending(Promise.race(sent))).toBe(true);
    socket.destroy();
    await Promise.all(sent);
    expect(catcher.stats().cursors).toBe(0);
  });

  test('resolves for a client that went before it was called', async () => {
    const { catcher } = await filled();
    const { server, port } = await listen(() => {});
    net.connect(port, '127.0.0.1').end('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    const [request, response] = await once(server, 'request');
    await once(response, 'close');
    await send(catcher, request, response);
    expect(catcher.stats().cursors).toBe(0);
  });

  test('pulls only what the socket takes for a client that does not read', async () => {
    const chunk = Buffer.alloc(64 * 1024);
    const endless = function* () {
      for (;;) yield chunk;
    };
    const catcher = Catcher.from(endless(), { retain: 'unread', maxBytes: MiB });
    onTestFinished(() => catcher.close());
    const { server, url } = await listen((request, response) => send(catcher, request, response));
    http.get(url, { agent: false }, () => {}).on('error', () => {});
    const [, response] = await once(server, 'request');
    for (let length = -1; length < catcher.length; await isPending(new Promise(() => {}))) {
      length = catcher.length;
      expect(response.writableLength).toBeLessThan(MiB);
    }
    expect([catcher.ended, response.writableNeedDrain]).toEqual([false, true]);
  });

  test('gives HTTP/1.0, which cannot tell a failure from the end, only a known length', async () => {
    const { writer, port } = await start();
    const ask = () => {
      const socket = net.connect(port, '127.0.0.1');
      socket.write('GET / HTTP/1.0\r\n\r\n');
      return text(socket);
    };
    expect(await ask()).toMatch(/^HTTP\/1.1 505 /);
    await writer.end();
    expect(await ask()).toMatch(/^HTTP\/1.1 200 .*0123456789$/s);
  });

  test.each([
    ['end', undefined],
    ['abort', 'ERR_HTTP2_STREAM_ERROR'],
  ])("shows a writer's %s over HTTP/2", async (ending, code) => {
    const { writer, sent, url } = await start('abc', http2.createServer);
    const session = http2.connect(url);
    onTestFinished(() => session.destroy());
    const stream = session.request();
    const received = collect(Catcher.from(stream));
    await once(stream, 'response');
    await writer[ending]();
    const { bytes, error } = await received;
    expect([`${bytes}`, error?.code]).toEqual(['abc', code]);
    await sent[0];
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
