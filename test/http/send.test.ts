import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { send } from 'bytecatcher/http';
import { expect, onTestFinished, test } from 'vitest';
import { collect } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';
import { filled, listen } from './support.js';

const MiB = 2 ** 20;

function connectHttp2(url) {
  const session = http2.connect(url);
  onTestFinished(() => session.destroy());
  return session;
}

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
    expect(response.writableLength).toBeLessThan(130 * 1024);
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
  expect(await ask()).toMatch(/^HTTP\/1.1 505 .*proxy_http_version 1.1/s);
  await writer.end();
  expect(await ask()).toMatch(/^HTTP\/1.1 200 .*0123456789$/s);
});

test.each([
  ['end', undefined],
  ['abort', 'ERR_HTTP2_STREAM_ERROR'],
])("shows a writer's %s over HTTP/2", async (ending, code) => {
  const { writer, sent, url } = await start('abc', http2.createServer);
  const stream = connectHttp2(url).request();
  const received = collect(Catcher.from(stream));
  await once(stream, 'response');
  await writer[ending]();
  const { bytes, error } = await received;
  expect([`${bytes}`, error?.code]).toEqual(['abc', code]);
  await sent[0];
});

test('holds one small chunk of a large one for a slow HTTP/2 client, and nothing once it leaves', async () => {
  const { catcher, sent, server, url } = await start(Buffer.alloc(16 * MiB), http2.createServer);
  const session = connectHttp2(url);
  const slow = session.request();
  const [[, response]] = await Promise.all([once(server, 'request'), once(slow, 'readable')]);
  expect(await text(session.request({ range: 'bytes=0-1' }))).toBe('\0\0');
  expect(response.stream.writableLength).toBeLessThanOrEqual(128 * 1024);
  slow.destroy();
  await Promise.all(sent);
  expect(catcher.stats().cursors).toBe(0);
});

test.each([
  ['a stored range', { range: 'bytes=0-1' }, 'GET'],
  ['a live stream', {}, 'GET'],
  ['HEAD', {}, 'HEAD'],
  ['a refusal', { range: 'bytes=5-2' }, 'GET'],
  ['a 304', { 'if-none-match': '*' }, 'GET'],
])('sends the text of a header as given, for %s', async (_, headers, method) => {
  const { catcher } = await filled();
  const given = { 'content-disposition': 'attachment; filename="café.log"', 'x-job': 'ÿ' };
  const serve = (request, response) => send(catcher, request, response, { headers: given });
  const one = http
    .request((await listen(serve)).url, { method, headers, agent: false })
    .on('error', () => {});
  const [response] = await once(one.end(), 'response');
  expect(response.on('error', () => {}).headers).toMatchObject(given);
  const two = connectHttp2((await listen(serve, http2.createServer)).url).request({
    ':method': method,
    ...headers,
  });
  expect(
    (
      await once(
        two.on('error', () => {}),
        'response',
      )
    )[0],
  ).toMatchObject(given);
});

test('leaves no cursor open when Node refuses a header', async () => {
  const { catcher } = await filled();
  const { server, url } = await listen(() => {});
  http.get(url, { agent: false }).on('error', () => {});
  const [request, response] = await once(server, 'request');
  const sent = send(catcher, request, response, { headers: { 'x-job': 'a\x01b' } });
  await expect(sent).rejects.toMatchObject({ code: 'ERR_INVALID_CHAR' });
  expect(catcher.stats().cursors).toBe(0);
});
