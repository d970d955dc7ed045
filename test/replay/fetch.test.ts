import { getEventListeners } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { Recording } from 'bytecatcher/replay';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../support/steps.js';
import { drain, scratch, serve } from './support.js';

/** An origin for replays, whose `fetch` sends nothing. */
const ELSEWHERE = 'http://127.0.0.1:1';

let folder: string;
beforeEach(() => {
  folder = scratch();
});

const recorder = (options) => Recording.fetch(folder, { mode: 'auto', ...options });
const replayer = (options) =>
  Recording.fetch(folder, { mode: 'replay', fetch: expect.unreachable, ...options });
const files = () => readdirSync(folder).sort();
const textOf = async (response) => (await response).text();

/** Answers with a count of its requests, and what it was sent. */
function serveEcho() {
  let count = 0;
  return serve(async (request, response) =>
    response.end(`${++count} ${request.method} ${request.url} ${await text(request)}`),
  );
}

test('knows a request by its method, path, query, body and count, and not by its origin or headers', async () => {
  const requests = [
    ['/a'],
    ['/b'],
    ['/a?x=1'],
    ['/a', { method: 'POST', body: '1' }],
    ['/a', { method: 'POST', body: '2' }],
    ['/a'],
  ];
  const [origin, record, replay] = [await serveEcho(), recorder(), replayer()];
  const live = [];
  for (const [path, init] of requests) live.push(await textOf(record(origin + path, init)));
  expect(live).toEqual([
    '1 GET /a ',
    '2 GET /b ',
    '3 GET /a?x=1 ',
    '4 POST /a 1',
    '5 POST /a 2',
    '6 GET /a ',
  ]);
  for (const index of [4, 2, 0, 3, 5, 1]) {
    const [path, init] = requests[index];
    expect(await textOf(replay(ELSEWHERE + path, { ...init, headers: { other: '1' } }))).toBe(live[index]);
  }
  await expect(replay(`${ELSEWHERE}/a`)).rejects.toMatchObject({
    code: 'ERR_NOT_FOUND',
    message: expect.stringContaining('no recording of GET /a at'),
  });
});

test('the names of the files stay the same from release to release', async () => {
  const record = recorder({ fetch: async () => new Response('') });
  for (const _ of [1, 2]) await textOf(record(`${ELSEWHERE}/v1/chat?a=1`, { method: 'POST', body: '{}' }));
  await textOf(record(`${ELSEWHERE}/../${'long/'.repeat(99)}`));
  expect(files()).toMatchInlineSnapshot(`
    [
      "GET-long-long-long-long-long-long-long-long-long-long-long-l-db75e5a709f66f66.rec",
      "POST-v1-chat-b4673c5e568ebb9f.2.rec",
      "POST-v1-chat-b4673c5e568ebb9f.rec",
    ]
  `);
});

test("ranges of one file do not get each other's bytes", async () => {
  const origin = await serve((request, response) => response.end(request.headers.range));
  const get = (fetch, url, range) => textOf(fetch(url, { headers: { range } }));
  const [record, replay] = [recorder(), replayer()];
  for (const range of ['bytes=0-1', 'bytes=2-3']) await get(record, origin, range);
  for (const range of ['bytes=2-3', 'bytes=0-1']) expect(await get(replay, ELSEWHERE, range)).toBe(range);
});

test('a data: URL needs no recording', async () => {
  expect([await textOf(recorder({ mode: 'replay' })('data:,a')), files()]).toEqual(['a', []]);
});

test('every kind of body is sent whole, and found again', async () => {
  const form = new FormData();
  form.append('file', new Blob(['form']), 'a.txt');
  const post = (body) => ({ method: 'POST', body, duplex: 'half' });
  const sendAll = async (fetch, origin) => [
    await textOf(fetch(origin, post(form))),
    await textOf(fetch(origin, post(new Blob(['stream']).stream()))),
    await textOf(fetch(new URL(origin), post(Buffer.from('bytes')))),
    await textOf(fetch(new Request(origin, post('request')))),
  ];
  const live = await sendAll(recorder(), await serveEcho());
  expect(live).toEqual([
    expect.stringContaining('\r\nform\r\n'),
    '2 POST / stream',
    '3 POST / bytes',
    '4 POST / request',
  ]);
  expect(await sendAll(replayer(), ELSEWHERE)).toEqual(live);
});

test('name replaces the rule, and stays inside the folder', async () => {
  const name = async (request) => (await request.json()).call;
  const send = (fetch, origin, call, id) =>
    textOf(fetch(origin, { method: 'POST', body: JSON.stringify({ call, id }) }));
  const [origin, record, replay] = [await serveEcho(), recorder({ name }), replayer({ name })];
  const calls = ['list', 'list', '../up'];
  const live = [];
  for (const call of calls) live.push(await send(record, origin, call, 1));
  expect(live[0]).toBe('1 POST / {"call":"list","id":1}');
  expect(files()).toEqual(['list.2.rec', 'list.rec', expect.stringMatching(/^up-\w{16}\.rec$/)]);
  for (const call of calls) expect(await send(replay, ELSEWHERE, call, 2)).toBe(live.shift());
  await expect(send(replay, ELSEWHERE, 7)).rejects.toThrow('The result of name(request) must be');
});

test('the caller gets the response live and unredacted, and its end once the file is saved', async () => {
  let finish: () => void;
  const origin = await serve((_, response) => {
    response.writeHead(201, { 'x-other': 'live' }).write('key sec');
    finish = () => response.end('ret');
  });
  const response = await recorder({ redact: ['secret'] })(`${origin}/botsecret/send?key=secret`);
  expect([response.status, response.headers.get('x-other'), response.type]).toEqual([201, 'live', 'basic']);
  expect(response.url).toBe(`${origin}/botsecret/send?key=secret`);
  const reader = response.body.getReader();
  const read = async () => `${Buffer.from((await reader.read()).value ?? 'end')}`;
  expect([await read(), files()]).toEqual(['key sec', []]);
  finish();
  expect([await read(), await read()]).toEqual(['ret', 'end']);
  expect(files()).toEqual([expect.stringMatching(/^GET-bot-send-\w{16}\.rec$/)]);
  expect(readFileSync(join(folder, files()[0]), 'utf8')).not.toMatch(/sec|ret'|live/);
});

test('a body that nobody reads is saved, and so is a response without one', async () => {
  const origin = await serve((request, response) => {
    response
      .writeHead(request.url === '/none' ? 204 : 200, { 'content-encoding': 'gzip' })
      .end(gzipSync('body'));
  });
  const [record, replay] = [recorder({ headers: ['content-encoding'] }), replayer()];
  await record(`${origin}/none`);
  await record(origin, { method: 'HEAD' });
  expect(files().length).toBe(2);
  await record(origin);
  await until(() => files().filter((file) => file.endsWith('.rec')).length === 3);
  expect(await replay(`${ELSEWHERE}/none`)).toMatchObject({ status: 204, body: null });
  expect(await replay(ELSEWHERE, { method: 'HEAD' })).toMatchObject({
    status: 200,
    body: null,
    url: `${ELSEWHERE}/`,
  });
  expect(await textOf(replay(ELSEWHERE))).toBe('body');
});

test('a request that got no response saves nothing, and does not count', async () => {
  let count = 0;
  const origin = await serve((request, response) =>
    count++ === 0 ? request.destroy() : response.end('second'),
  );
  const record = recorder();
  await expect(record(origin)).rejects.toThrow('fetch failed');
  expect(files()).toEqual([]);
  await textOf(record(origin));
  expect(await textOf(replayer()(ELSEWHERE))).toBe('second');
});

test('a body that breaks off fails in the replay as it did', async () => {
  let cut: () => void;
  const origin = await serve((_, response) => {
    response.write('abc');
    cut = () => response.destroy();
  });
  const readAndCut = async (response) => {
    const reader = (await response).body.getReader();
    const { value } = await reader.read();
    cut();
    const error = await reader.read().catch((error) => error);
    return [`${Buffer.from(value)}`, error.name, error.message, error.cause.code];
  };
  const live = await readAndCut(recorder()(origin));
  expect(live).toEqual(['abc', 'TypeError', 'terminated', 'UND_ERR_SOCKET']);
  expect(await readAndCut(replayer()(ELSEWHERE))).toEqual(live);
});

describe('a response that never ends', () => {
  let origin: string;
  let closed: boolean;
  beforeEach(async () => {
    closed = false;
    origin = await serve((_, response) => response.on('close', () => (closed = true)).write('first'));
  });

  test.each(['abort', 'cancel'])('is saved as far as its caller read before an %s', async (how) => {
    const readOne = async (fetch, url) => {
      const controller = new AbortController();
      const reader = (await fetch(url, { signal: controller.signal })).body.getReader();
      const { value } = await reader.read();
      const next = reader.read().catch((error) => error);
      await (how === 'abort' ? controller.abort('enough') : reader.cancel());
      return [`${Buffer.from(value)}`, await next];
    };
    const expected = ['first', how === 'abort' ? 'enough' : { done: true }];
    expect(await readOne(recorder(), origin)).toEqual(expected);
    expect(await readOne(replayer(), ELSEWHERE)).toEqual(expected);
    await until(() => closed);
  });

  test('does not pass for complete with a caller that reads on', async () => {
    const reader = (await recorder()(origin)).body.getReader();
    await reader.read();
    await reader.cancel();
    const { chunks, error } = await drain((await replayer()(ELSEWHERE)).body);
    expect([chunks, error.code]).toEqual([['first'], 'ERR_CALLER_STOPPED']);
  });

  test('fails past maxBytes, and is let go', async () => {
    await expect(textOf(recorder({ maxBytes: 10 })(origin))).rejects.toMatchObject({ code: 'ERR_FULL' });
    await until(() => closed);
    expect(files()).toEqual([]);
  });

  test('is given up when the option signal aborts', async () => {
    const controller = new AbortController();
    const body = textOf(await recorder({ signal: controller.signal })(origin));
    controller.abort(new Error('enough'));
    await expect(body).rejects.toThrow('enough');
    await until(() => closed);
    expect(files()).toEqual([]);
  });
});

test('a signal is obeyed before the response, and keeps no listener after it', async () => {
  const { signal } = new AbortController();
  const fetch = async () => new Response('body');
  for (const mode of ['record', 'replay']) {
    const send = recorder({ mode, fetch });
    await expect(send(new Request(ELSEWHERE, { signal: AbortSignal.abort('early') }))).rejects.toBe('early');
    expect(await textOf(send(ELSEWHERE, { signal }))).toBe('body');
    expect(await textOf(send(ELSEWHERE, { signal: null, method: 'POST', body: 'a' }))).toBe('body');
  }
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a file that cannot be saved fails the body', async () => {
  const fetch = async () => {
    writeFileSync(join(folder, 'taken'), '');
    return new Response('body');
  };
  const response = Recording.fetch(join(folder, 'taken'), { mode: 'record', fetch })(ELSEWHERE);
  await expect(textOf(response)).rejects.toMatchObject({ code: 'ERR_STORAGE' });
});

test('it can take the place of the global fetch', async () => {
  const origin = await serveEcho();
  vi.stubGlobal('fetch', recorder());
  onTestFinished(() => vi.unstubAllGlobals());
  expect(await textOf(fetch(origin))).toBe('1 GET / ');
});
