import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { describe, expect, onTestFinished, test } from 'vitest';
import { download } from '../../examples/http-range/client.js';
import { serve } from '../../examples/http-range/server.js';
import { collect, pattern } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';

const FAR = Number.MAX_SAFE_INTEGER - 1;
const MAIN = 'examples/http-range/main.js';

async function start(stored = '0123456789', options = {}, address = {}) {
  const { catcher, writer } = Catcher.withWriter(options);
  await writer.write(stored);
  const server = await serve(catcher, address);
  onTestFinished(() => {
    server.close().closeAllConnections();
    catcher.close();
  });
  const { port } = server.address();
  const url = `http://127.0.0.1:${port}/`;
  const send = (range, { method, headers } = {}) =>
    http.request(url, { method, agent: false, headers: { ...headers, ...(range && { range }) } }).end();
  const ask = async (...request) => {
    const [response] = await once(send(...request), 'response');
    const body = collect(Catcher.from(response));
    return {
      status: response.statusCode,
      headers: response.headers,
      range: response.headers['content-range'],
      body: body.then(({ bytes, error }) => `${bytes}${error ? ' (cut off)' : ''}`),
    };
  };
  const get = async (...request) => {
    const { status, range, body } = await ask(...request);
    return [status, range, await body];
  };
  return { catcher, writer, server, port, url, send, ask, get };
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
  ])('answers %s', async (range, ...expected) => {
    const { writer, get } = await start();
    await writer.end();
    expect(await get(range)).toEqual(expected);
  });

  test('answers a bad range with 416 and its length', async () => {
    const { writer, get } = await start();
    await writer.end();
    const ranges = ['10-', '11-20', '5-2', '-0', '-', '', 'a-b', '1.5-2', '0-1,4-5', `${'9'.repeat(30)}-`];
    for (const range of [...ranges.map((range) => `bytes=${range}`), 'nonsense']) {
      expect((await get(range)).slice(0, 2), range).toEqual([416, 'bytes */10']);
    }
  });

  test('may be empty', async () => {
    const { writer, get, url } = await start('');
    await writer.end();
    expect(await get()).toEqual([200, undefined, '']);
    expect((await get('bytes=-1')).slice(0, 2)).toEqual([416, 'bytes */0']);
    expect(await collect(download(url))).toEqual({ bytes: Buffer.alloc(0) });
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
    const { writer, server, get } = await start();
    const answer = get('bytes=10-10');
    await once(server, 'request');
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

  test.each([
    ['waits for more', '0123456789'],
    ['does not read', Buffer.alloc(32 * 2 ** 20)],
  ])('closes the cursor of a client that %s and then goes', async (_, stored) => {
    const { catcher, send, get } = await start(stored);
    const [response] = await once(send(), 'response');
    expect(catcher.stats().cursors).toBe(1);
    response.destroy();
    await until(() => catcher.stats().cursors === 0);
    expect((await get('bytes=0-0'))[0]).toBe(206);
  });

  test('is not followed over HTTP/1.0, which cannot tell a failure from the end', async () => {
    const { port } = await start();
    const socket = net.connect(port, '127.0.0.1');
    socket.write('GET / HTTP/1.0\r\n\r\n');
    expect(await text(socket)).toMatch(/^HTTP\/1.1 505 /);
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

describe('the client', () => {
  test('gets every byte over broken connections, and then the failure', async () => {
    const bytes = pattern(3_000_000);
    const { writer, server, url } = await start(bytes);
    writer.abort(new Error('broken'));
    async function* withBreaks() {
      let chunks = 0;
      for await (const chunk of download(url)) {
        if (chunks++ < 3) server.closeAllConnections();
        yield chunk;
      }
    }
    const received = await collect(withBreaks());
    expect(received.bytes.equals(bytes)).toBe(true);
    expect(received.error.message).toContain('offset 3000000: its source failed');
  });

  test('does not splice two streams together', async () => {
    const { server, port, url } = await start();
    const chunks = download(url);
    await chunks.next();
    server.close().closeAllConnections();
    await start('another stream altogether', {}, { port });
    await expect(chunks.next()).rejects.toThrow('another stream');
  });
});

describe('main.js', () => {
  test('demonstrates joining late and resuming', () => {
    expect(execFileSync(process.execPath, [MAIN], { encoding: 'utf8' }).split(/ *\n/)).toEqual([
      'joined late:  one',
      'followed:     two',
      'resumed:      three',
      'clean end:    true',
      'bytes=-5:     206 bytes 8-12/13 three',
      'bytes=99-:    416 bytes */13 Range Not Satisfiable',
      '',
    ]);
  });

  test("serves a command's output on loopback", async () => {
    const output = Catcher.from(spawn(process.execPath, [MAIN, '--', 'echo', 'hello']));
    onTestFinished(() => output.close());
    const banner = `${await output.cursor().readUntil('\n')}`;
    expect(banner).toMatch(/^serving http:\/\/127\.0\.0\.1:\d+\/\n$/);
    expect(await text(download(banner.slice('serving '.length, -1), 1))).toBe('ello\n');
  });
});
