import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { Catcher } from 'bytecatcher';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, pattern, sha256 } from '../../support/bytes.js';
import { until } from '../../support/steps.js';

/** Each gives a function that starts a POST. All of them go over one connection. */
const CLIENTS = {
  'HTTP/1': (port) => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    return () => {
      const upload = http.request({ host: '127.0.0.1', port, method: 'POST', agent }).on('error', () => {});
      const status = new Promise((resolve) =>
        upload.on('response', (reply) => resolve(reply.resume().statusCode)),
      );
      return { upload, status, hangUp: () => upload.destroy() };
    };
  },
  'HTTP/2': (port) => {
    const session = http2.connect(`http://127.0.0.1:${port}`);
    onTestFinished(() => session.destroy());
    return () => {
      const upload = session.request({ ':method': 'POST' }).on('error', () => {});
      const status = new Promise((resolve) =>
        upload.resume().on('response', (head) => resolve(head[':status'])),
      );
      return { upload, status, hangUp: () => session.destroy() };
    };
  },
};

async function serve(protocol) {
  const server = (protocol === 'HTTP/1' ? http : http2).createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const start = CLIENTS[protocol](server.address().port);
  return async (send) => {
    const client = start();
    send(client.upload);
    const [request, response] = await once(server, 'request');
    return { ...client, request, response };
  };
}

describe.each(Object.keys(CLIENTS))('a request over %s', (protocol) => {
  test.each([0, 5, 1_000_000])('keeps a body of %i bytes if the reply goes first', async (size) => {
    const post = await serve(protocol);
    const { request, response, status } = await post((upload) => upload.end(pattern(size)));
    const catcher = Catcher.from(request);
    response.writeHead(202).end();
    expect(await status).toBe(202);
    expect(sha256(await catcher.cursor().bytes())).toBe(sha256(pattern(size)));
  });

  test('that is cancelled leaves the connection for the reply, and for the next request', async () => {
    const post = await serve(protocol);
    for (let round = 0; round < 2; round++) {
      const { request, response, status, upload } = await post((upload) => upload.end(pattern(4_000_000)));
      await expect(Catcher.from(request, { maxBytes: 2 }).load()).rejects.toMatchObject({ code: 'ERR_FULL' });
      expect([request.destroyed, request.socket.remoteAddress]).toEqual([true, '127.0.0.1']);
      await until(() => upload.writableFinished);
      response.writeHead(413).end();
      expect(await status).toBe(413);
    }
  });

  test.each(['before', 'after'])('fails if its client hangs up %s the reply', async (when) => {
    const post = await serve(protocol);
    const { request, response, status, hangUp } = await post((upload) => upload.write('part'));
    const catcher = Catcher.from(request);
    await catcher.readAt(0, 4);
    if (when === 'after') {
      response.end();
      await status;
    }
    hangUp();
    const { bytes, error } = await collect(catcher);
    expect([`${bytes}`, error?.code]).toEqual(['part', expect.stringMatching(/ECONNRESET|PREMATURE_CLOSE/)]);
  });
});

test('a body that had all arrived before it was passed is kept too', async () => {
  const post = await serve('HTTP/1');
  const { request, response, status } = await post((upload) => upload.end('hello'));
  await until(() => request.complete);
  const catcher = Catcher.from(request);
  response.end();
  await status;
  expect(await catcher.cursor().text()).toBe('hello');
});

test('a request whose body the server has begun to discard is refused', async () => {
  const post = await serve('HTTP/1');
  const { request, response, status } = await post((upload) => upload.write('part'));
  response.end();
  await status;
  expect(() => Catcher.from(request)).toThrow(/before replying/);
});
