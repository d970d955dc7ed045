import { getEventListeners, once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { download, respond, send } from 'bytecatcher/http';
import { describe, expect, test, vi } from 'vitest';
import { collect } from '../support/bytes.js';
import { until } from '../support/steps.js';
import { A, against, bare, part, whole } from './scripted.js';
import { filled, listen } from './support.js';

const URL = 'http://127.0.0.1/';
const silence = (code) => new TypeError('fetch failed', { cause: { code } });
const oneByte = (at, total) =>
  new Response('x', { status: 206, headers: { ...A, 'content-range': `bytes ${at}-${at}/${total}` } });

describe.concurrent('a status', () => {
  test.each([408, 429, 500, 501, 502, 505, 507, 520, 599])('of %i is retried', async (status) => {
    // The ETag is that of a proxy's error page.
    const responses = [new Response(null, { status, headers: { etag: '"page"' } }), new Response('abc')];
    expect(`${(await collect(download(URL, { fetch: () => responses.shift() }))).bytes}`).toBe('abc');
  });

  test.each([
    ['in seconds', { 'retry-after': '1' }],
    ['as a date', { date: 'Mon, 01 Jan 2024 10:00:00 GMT', 'retry-after': 'Mon, 01 Jan 2024 10:00:01 GMT' }],
  ])('with a Retry-After %s is retried no sooner', async (_, headers) => {
    const times = [];
    const fetch = () =>
      times.push(performance.now()) > 1 ? new Response('abc') : new Response(null, { status: 429, headers });
    expect(`${(await collect(download(URL, { fetch, retries: 1 }))).bytes}`).toBe('abc');
    expect(times[1] - times[0]).toBeGreaterThan(1000);
  });
});

test.each([
  [bare(401), 'Check the credentials'],
  [bare(410), 'A negative start'],
  [bare(505), 'proxy_http_version 1.1'],
  [bare(503, { 'retry-after': 86_400 }), 'a pause of 86400 s', 8],
  [bare(502, { ...A, 'cache-control': 'no-store' }), 'endAtFailure'],
])('an error says what to change: %#', async (response, remedy, retries = 0) => {
  expect((await against([response], { retries })).error.message).toContain(remedy);
});

test("an error gives the reason behind fetch's, without the query", async () => {
  const fetch = (url) =>
    Promise.reject(new TypeError('fetch failed', { cause: new Error(`no route to ${url}`) }));
  const { error } = await collect(download(`${URL}?secret`, { fetch, retries: 0 }));
  expect(error.message).toContain(`(no route to ${URL})`);
});

test.each([
  ['times out', () => Promise.reject(silence('UND_ERR_HEADERS_TIMEOUT'))],
  ['is empty', () => new Response('', { status: 206, headers: { ...A, 'content-range': 'bytes 0-99/*' } })],
  ['never comes', () => new Promise(() => {})],
])('a try whose response %s counts', async (_, reply) => {
  const fetch = vi.fn(reply);
  const { error } = await collect(download(URL, { fetch, retries: 1, idleTimeout: 20 }));
  expect([fetch.mock.calls.length, error.code]).toEqual([2, 'ERR_SOURCE_FAILED']);
});

test("without idleTimeout, fetch's own limit on silence does not count", async () => {
  const codes = ['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT'];
  const fetch = () => {
    return codes.length > 0 ? Promise.reject(silence(codes.pop())) : new Response('abc');
  };
  expect(`${(await collect(download(URL, { fetch, retries: 0 }))).bytes}`).toBe('abc');
});

test('a stream that ends while a request waits at its edge needs no retry', async () => {
  const { catcher, writer } = await filled();
  const fetch = async (url, init) => {
    const response = await respond(catcher, new Request(url, init));
    if (!catcher.ended) await writer.end();
    return response;
  };
  expect(await collect(download(URL, { start: 10, fetch, retries: 0 }))).toEqual({ bytes: Buffer.alloc(0) });
});

describe('a bare 416', () => {
  test.each([
    [0, [bare(416), whole('')], ['0-', 'none']],
    [6, [bare(416), part('5-5/6', 'f')], ['6-', '5-']],
    [-2, [bare(416), whole('')], ['-2', 'none']],
  ])('at the end, here %i, needs no retry', async (start, responses, ranges) => {
    expect(await against(responses, { start, retries: 0 })).toEqual({ text: '', ranges });
  });

  test('past the end is an error', async () => {
    const { error } = await against([bare(416), bare(416), whole('abc')], { start: 6 });
    expect(error.code).toBe('ERR_UNEXPECTED_END');
    expect((await against([bare(416), bare(416)])).error.status).toBe(416);
  });

  test('with a total that has shrunk to the offset is not the end', async () => {
    const shrunk = bare(416, { 'content-range': 'bytes */3' });
    const { error } = await against([
      part('0-5/6', 'abc', A, 6),
      shrunk,
      part('2-2/3', 'z', { etag: '"b"' }),
    ]);
    expect(error.message).toContain('another stream');
  });
});

test.each([
  [['abcdef', 'abcdef'], 'abcdef', undefined],
  [['abc', 'abcdef', 'ab', 'abcdef', 'abcdef'], 'abcdef', undefined],
  [['', ''], '', undefined],
  [['abc', 'xyz'], 'abc', 'ERR_SOURCE_FAILED'],
])('HTTP/2 bodies with no length end where two do: %j', async (bodies, text, code) => {
  const left = [...bodies];
  const fetch = () => new Response(left.shift(), { headers: { date: 'today' } });
  const { bytes, error } = await collect(download(URL, { fetch }));
  expect([`${bytes}`, error?.code, left]).toEqual([text, code, []]);
});

describe('idleTimeout', () => {
  test('drops a silent response, and goes on from its offset', async () => {
    const { catcher, writer } = await filled('abc');
    const { server, url } = await listen((request, response) => send(catcher, request, response));
    const chunks = download(url, { idleTimeout: 50, retries: Infinity });
    await chunks.next();
    const rest = collect(chunks);
    const [request] = await once(server, 'request');
    expect(request.headers.range).toBe('bytes=3-');
    await writer.write('def');
    await writer.end();
    expect(`${(await rest).bytes}`).toBe('def');
    await until(() => catcher.stats().cursors === 0);
  });

  test('does not count the time that the reader takes', async () => {
    const body = ReadableStream.from([Buffer.from('a'), Buffer.from('b')]);
    const chunks = download(URL, { fetch: () => new Response(body), idleTimeout: 10, retries: 0 });
    await chunks.next();
    await setTimeout(40);
    expect(await collect(chunks)).toEqual({ bytes: Buffer.from('b') });
  });
});

test('no listener piles up on a signal', async () => {
  const { signal } = new AbortController();
  const signals = new Set();
  const fetch = (_, init) => oneByte(signals.add(init.signal).size - 1, 20);
  const chunks = download(URL, { fetch, signal });
  expect((await collect(chunks)).bytes.length).toBe(20);
  expect([signals.size, getEventListeners(signal, 'abort')]).toEqual([20, []]);
});

test('a fetch that ignores its signal holds nothing up, and its late response is cancelled', async () => {
  const arrive = [];
  const fetch = () => new Promise((resolve) => arrive.push(resolve));
  const chunks = download(URL, { fetch });
  const next = chunks.next();
  await until(() => arrive.length > 0);
  await chunks.return();
  expect((await next).done).toBe(true);
  await new Promise((cancel) => arrive[0](new Response(new ReadableStream({ cancel }))));
});

/** Whether the event loop turns before `read` is done. `more` is false from then on, and at last in any case. */
async function letsTheLoopTurn(read) {
  let turned = false;
  let steps = 0;
  setImmediate(() => {
    turned = true;
  });
  await read(() => {
    if (++steps < 100) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    return !turned && steps < 100;
  });
  return turned;
}

test('download lets the event loop turn while it skips', async () => {
  const skip = (more) => {
    const pull = (body) => (more() ? body.enqueue(new Uint8Array(1)) : body.close());
    return collect(download(URL, { start: 1e15, fetch: () => new Response(new ReadableStream({ pull })) }));
  };
  expect(await letsTheLoopTurn(skip)).toBe(true);
});

test('a body of stored bytes lets the event loop turn', async () => {
  const catcher = Catcher.from(Buffer.alloc(8 * 2 ** 20));
  await catcher.load();
  const { body } = await respond(catcher, new Request(URL));
  const read = async (more) => {
    for await (const _ of body) if (!more()) break;
  };
  expect(await letsTheLoopTurn(read)).toBe(true);
});
