import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Catcher } from 'bytecatcher';
import { collect, pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';
import { assertGives, KEY, keyOf, setUp, until } from './support.js';

const MiB = 2 ** 20;
const calls = async (redis, name) =>
  Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(await redis('INFO', 'commandstats'))?.[1] ?? 0);

for (const client of Object.keys(CLIENTS)) {
  describe(client, { timeout: 120_000 }, () => {
    test('open waits for a key, until its time is up, its signal aborts or it is closed', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      const streams = streamsWith();
      await assert.rejects(streams.open(KEY, { wait: 50 }), { code: 'ERR_NOT_FOUND' });
      await assert.rejects(streams.open(KEY, { wait: -1 }), RangeError);
      const signal = AbortSignal.timeout(50);
      await assert.rejects(streams.open(KEY, { wait: Infinity, signal }), { name: 'TimeoutError' });
      const before = await calls(redis, 'evalsha');
      const reading = assertGives(streams.open(KEY, { wait: Infinity, start: 3 }), { start: 3, end: 10 });
      await until(async () => (await calls(redis, 'evalsha')) > before + 1);
      await streamsWith().publish(KEY, pattern(10));
      await reading;
      const waiting = assert.rejects(streams.open('other', { wait: Infinity }), { code: 'ERR_CLOSED' });
      await streams.close();
      await waiting;
    });

    test('delete aborts a live stream, and no reader of it gets bytes of the next', async (t) => {
      const { streamsWith, redis, stored, live, channels } = await setUp(t, client);
      const streams = streamsWith();
      const { catcher, writer, outcome } = await live(streamsWith({ lease: 600_000 }));
      await writer.write(pattern(10));
      await stored(10);
      const idle = await streams.open(KEY);
      const waiting = assertGives(streams.open(KEY), { end: 10, code: 'ERR_NOT_FOUND' });
      await until(async () => (await channels()).length === 2);
      await streams.delete(KEY);
      await streams.publish(KEY, ['another stream, which is longer']);
      const fresh = text(await streams.open(KEY));
      await assertGives(idle, { end: 0, code: 'ERR_NOT_FOUND' });
      await waiting;
      assert.equal(await fresh, 'another stream, which is longer');
      assert.match((await outcome).message, /was deleted/);
      assert.equal(catcher.failure.code, 'ERR_NOT_FOUND');
      await streams.delete(KEY);
      assert.deepEqual(await redis('KEYS', '*'), []);
    });

    test('a publisher that was cut off during a delete still stops its source', async (t) => {
      const { streamsWith, redis, link, live } = await setUp(t, client);
      const way = await link();
      const { catcher, outcome } = await live(streamsWith({ lease: 3000 }, way.path));
      way.turn(false);
      await streamsWith().delete(KEY);
      way.turn(true);
      assert.match((await outcome).message, /was deleted/);
      assert.equal(catcher.failure.code, 'ERR_NOT_FOUND');
      assert.deepEqual(await redis('KEYS', '*'), []);
    });

    test('delete works on a Redis that is out of memory', async (t) => {
      const { streamsWith, redis, live } = await setUp(t, client);
      const { outcome } = await live(streamsWith());
      await redis('CONFIG', 'SET', 'maxmemory', '1');
      await streamsWith().delete(KEY);
      assert.match((await outcome).message, /was deleted/);
      assert.deepEqual(await redis('KEYS', '*'), []);
    });

    test('delete takes an unknown or damaged key, and leaves one of a later format', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      const streams = streamsWith();
      await streams.delete(KEY);
      await redis('SET', keyOf('data'), 'foreign');
      await streams.delete(KEY);
      await streams.publish(KEY, ['abc']);
      await redis('HSET', keyOf('meta'), 'version', '2');
      await assert.rejects(streams.delete(KEY), { code: 'ERR_STORAGE', message: /format version 2/ });
      assert.equal(await redis('DBSIZE'), 2);
    });

    test('a small write reaches a waiting reader with no request of its own', async (t) => {
      const { streamsWith, redis, live, channels } = await setUp(t, client);
      const { writer, outcome } = await live(streamsWith());
      const reader = await streamsWith().open(KEY);
      let next = reader.next();
      await until(async () => (await channels()).length === 2);
      for (let i = 0; i < 50; i++, next = reader.next()) {
        await writer.write(`${i}`);
        assert.equal(`${(await next).value}`, `${i}`);
      }
      // Its look at the state after subscribing, or one on its timer, may have raced a message.
      assert.ok((await calls(redis, 'xrange')) <= 3);
      await Promise.all([writer.end(), outcome, next]);
      await until(async () => (await channels()).length === 0);
    });

    test('a reader that falls behind or is dropped is unsubscribed, and misses nothing', async (t) => {
      const { streamsWith, stored, live, channels } = await setUp(t, client);
      const unsubscribed = () =>
        until(async () => !(await channels()).some((name) => name.includes(':data:')));
      for (const [lease, writes] of [
        [600_000, 20],
        [600, 1],
      ]) {
        const { writer, outcome } = await live(streamsWith({ lease }));
        const reader = await streamsWith().open(KEY);
        const first = reader.next();
        await until(async () => (await channels()).length === 2);
        for (let i = 0; i < writes; i++) {
          await writer.write(pattern(10_000, i * 10_000));
          await stored((i + 1) * 10_000);
        }
        await unsubscribed();
        await Promise.all([writer.end(), outcome]);
        await assertGives(reader, { start: (await first).value.length, end: writes * 10_000 });
        await streamsWith().delete(KEY);
      }
    });

    test('readers that come and go on one channel all get their byte', async (t) => {
      const { streamsWith, live } = await setUp(t, client);
      const { writer, outcome } = await live(streamsWith({ lease: 600_000 }));
      const streams = streamsWith();
      for (let start = 0; start < 100; start++) {
        const [leaving, staying] = await Promise.all([0, 1].map(() => streams.open(KEY, { start })));
        leaving.next();
        if (start % 2) await setTimeout(1);
        await leaving.return();
        const next = staying.next();
        await writer.write(pattern(1, start));
        assert.deepEqual((await next).value, pattern(1, start));
        await staying.return();
      }
      await Promise.all([writer.end(), outcome]);
    });

    test('a stream of the last release, which announces nothing, is followed live', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      const meta = {
        version: 1,
        id: 'old',
        state: 'live',
        length: 0,
        lease: 15_000,
        ttl: 60_000,
        deadline: Date.now() + 600_000,
      };
      await redis('HSET', keyOf('meta'), ...Object.entries(meta).flat());
      const reader = await streamsWith().open(KEY);
      const write =
        "redis.call('XADD', KEYS[2], ARGV[1] .. '-0', 'id', 'old', 'bytes', 'x') redis.call('HSET', KEYS[1], 'length', ARGV[1])";
      // At one look in five seconds, this would outlast the test's timeout.
      for (let length = 1; length <= 30; length++) {
        const next = reader.next();
        await redis('EVAL', write, 2, keyOf('meta'), keyOf('data'), length);
        assert.equal(`${(await next).value}`, 'x');
      }
      // Its publisher has to find it aborted, or it would not stop its source.
      const deleted = streamsWith().delete(KEY);
      await assert.rejects(reader.next(), { message: /was deleted\.$/ });
      await deleted;
    });

    test('a start ahead fetches none of the bytes before it', async (t) => {
      const { streamsWith, redis, live } = await setUp(t, client);
      const { writer, outcome } = await live(streamsWith());
      const start = 4 * MiB;
      const reading = assertGives(streamsWith().open(KEY, { start }), { start, end: start + 5 });
      await writer.write(pattern(start + 5));
      await Promise.all([writer.end(), outcome, reading]);
      assert.ok(Number(/total_net_output_bytes:(\d+)/.exec(await redis('INFO', 'stats'))[1]) < MiB);
    });

    test('a source that never waits leaves time for timers', async (t) => {
      const streams = (await setUp(t, client)).streamsWith({ maxBytes: Infinity });
      const chunk = Buffer.alloc(1000);
      const published = streams.publish(
        KEY,
        (function* () {
          for (;;) yield chunk;
        })(),
      );
      const aborted = assert.rejects(published, { message: 'enough' });
      const reading = collect(await streams.open(KEY));
      await setTimeout(100);
      await streams.abort(KEY, new Error('enough'));
      await aborted;
      assert.equal((await reading).error.message, 'enough');
    });

    test('a refused publish leaves no cursor, and a bad key leaves the source alone', async (t) => {
      const { streamsWith, channels } = await setUp(t, client);
      const streams = streamsWith();
      const { catcher, writer } = Catcher.withWriter();
      await streams.publish(KEY, []);
      await assert.rejects(streams.publish(KEY, catcher), { code: 'ERR_EXISTS' });
      assert.deepEqual([catcher.stats().cursors, catcher.ended, await channels()], [0, false, []]);
      await writer.end();
      const source = new Blob(['abc']).stream();
      await assert.rejects(streams.publish('', source), TypeError);
      assert.equal(await text(source), 'abc');
    });

    test('calls that were aborted do not keep a process alive, though Redis never answers', async (t) => {
      const { server, streamsWith } = await setUp(t, client);
      await streamsWith().publish(KEY, ['abc']);
      const program = `
        import assert from 'node:assert/strict';
        import { RedisStreams } from 'bytecatcher/redis';
        import { CLIENTS, command } from './clients.js';
        const [client, path, key] = process.argv.slice(1);
        const streams = new RedisStreams(CLIENTS[client](path), { lease: 600_000 });
        const stop = new AbortController();
        const reader = await streams.open(key, { signal: stop.signal });
        await command(path, 'CLIENT', 'PAUSE', 600_000);
        setTimeout(() => stop.abort(), 50);
        const calls = [reader.next(), streams.open(key, { signal: stop.signal })];
        await Promise.all(calls.map((call) => assert.rejects(call, { name: 'AbortError' })));`;
      const args = ['--input-type=module', '-e', program, client, server.path, KEY];
      await promisify(execFile)(process.execPath, args, {
        cwd: new URL('.', import.meta.url),
        timeout: 60_000,
      });
    });
  });
}
