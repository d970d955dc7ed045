import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after, describe, test } from 'node:test';
import { Catcher, CatcherError } from 'bytecatcher';
import { download, respond, send } from 'bytecatcher/http';
import { RedisStreams } from 'bytecatcher/redis';
import { createClient } from 'redis';
import { collect, pattern } from '../../support/bytes.js';
import { RedisServer } from './server.js';

const redis = await RedisServer.start();
const client = await createClient({ socket: { path: redis.path } }).connect();
const streams = new RedisStreams(client);
after(() => Promise.all([streams.close(), client.close()]));

const BYTES = pattern(5_000_000);
const ask = (stream, range, options) =>
  respond(stream, new Request('http://127.0.0.1/', { headers: range ? { range } : {} }), options);
const sentByRedis = async () => Number(/total_net_output_bytes:(\d+)/.exec(await client.info('stats'))[1]);

async function get(...request) {
  const { status, headers, body } = await ask(...request);
  const { bytes, error } = await collect(body);
  return [status, headers.get('content-range'), `${bytes}${error ? ' (cut off)' : ''}`];
}

/** A live stream whose first bytes are in Redis. */
async function live(key, stored) {
  const { catcher, writer } = Catcher.withWriter();
  await writer.write(stored);
  const published = streams.publish(key, catcher).catch(() => {});
  const first = await streams.open(key);
  await first.next();
  await first.return();
  return { writer, published, stream: await streams.open(key) };
}

describe('serving an opened stream', { timeout: 60_000 }, () => {
  test('gives any range, from one opening, and fetches little else', async () => {
    await streams.publish('large', [BYTES]);
    const stream = await streams.open('large', { start: 7 });
    const before = await sentByRedis();
    for (const [range, start, end] of [
      ['bytes=-8', 4_999_992, 5_000_000],
      ['bytes=2000000-2000009', 2_000_000, 2_000_010],
    ]) {
      const { headers, body } = await ask(stream, range);
      assert.equal(headers.get('content-range'), `bytes ${start}-${end - 1}/5000000`);
      assert.equal(headers.get('etag'), `"${stream.id}"`);
      assert.deepEqual(await collect(body), { bytes: BYTES.subarray(start, end) });
    }
    const stalled = (await ask(stream)).body.getReader();
    await stalled.read();
    assert.ok((await sentByRedis()) - before < 512 * 1024);
    await stalled.cancel();
    assert.ok((await collect((await ask(stream)).body)).bytes.equals(BYTES));
    assert.deepEqual((await get(stream, 'bytes=5000000-')).slice(0, 2), [416, 'bytes */5000000']);
  });

  test('follows it through send and download, with headers at its quiet edge', async (t) => {
    const { writer, stream } = await live('followed', 'abcdef');
    const server = createServer((request, response) => send(stream, request, response));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close().closeAllConnections());
    const tail = download(`http://127.0.0.1:${server.address().port}/`, { start: -2 });
    assert.equal(`${Buffer.from((await tail.next()).value)}`, 'ef');
    const [atEdge, pastEnd] = [await ask(stream, 'bytes=6-'), await ask(stream, 'bytes=50-')];
    await writer.write('gh');
    await writer.end();
    assert.deepEqual([await atEdge.text(), await collect(tail)], ['gh', { bytes: Buffer.from('gh') }]);
    await assert.rejects(pastEnd.text(), { code: 'ERR_UNEXPECTED_END' });
  });

  test('cuts a failure off, unless it is to be a plain end', async () => {
    const { writer, published, stream } = await live('failed', 'abc');
    const plain = { endAtFailure: true };
    const follower = await ask(stream, undefined, plain);
    writer.abort(new Error('broken'));
    await published;
    assert.equal(await follower.text(), 'abc');
    assert.deepEqual(await get(stream), [200, null, 'abc (cut off)']);
    assert.equal((await get(stream, 'bytes=3-'))[0], 502);
    assert.deepEqual(await get(stream, 'bytes=-2', plain), [206, 'bytes 1-2/3', 'bc']);
  });

  test('never makes a plain end of a stream that has lapsed, or is being deleted', async () => {
    const plain = { endAtFailure: true };
    const endings = {
      lapsed: async () => client.hSet((await client.keys('*{stream:lapsed}:meta'))[0], 'deadline', '1'),
      // The first of the two steps of delete(), between which a reader may look.
      deleted: () => streams.abort('deleted', new CatcherError('ERR_NOT_FOUND', 'The stream was deleted.')),
    };
    for (const [key, end] of Object.entries(endings)) {
      const { stream } = await live(key, 'abc');
      const follower = await ask(stream, undefined, plain);
      await end();
      assert.deepEqual(await get(stream, undefined, plain), [200, null, 'abc (cut off)'], key);
      await assert.rejects(follower.text(), { name: 'CatcherError' });
    }
  });

  test('never makes a plain end of a stream that Redis has lost', async () => {
    const { stream } = await live('lost', 'abc');
    const follower = await ask(stream, undefined, { endAtFailure: true });
    await client.del(await client.keys('*{stream:lost}*'));
    await assert.rejects(follower.text(), { name: 'CatcherError' });
    assert.equal((await get(stream))[0], 410);
  });
});
