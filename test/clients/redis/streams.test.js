import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { collect, pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';
import { assertGives, KEY, keyOf, setUp } from './support.js';

const MiB = 2 ** 20;
const VERSION_1 = JSON.parse(readFileSync(new URL('./version-1.json', import.meta.url)));

const figure = async (redis, section, name) =>
  Number(new RegExp(`^${name}(\\d+)`, 'm').exec(await redis('INFO', section))[1]);

for (const client of Object.keys(CLIENTS)) {
  describe(client, { timeout: 120_000 }, () => {
    test("a command's output and exit reach a catcher elsewhere", async (t) => {
      const { streamsWith } = await setUp(t, client);
      const { output } = await Catcher.spawn('sh', ['-c', 'echo out; echo why >&2; exit 3']);
      const failure = { code: 'ERR_SOURCE_FAILED', exitCode: 3, stderr: 'why\n' };
      await assert.rejects(streamsWith().publish(KEY, output), failure);
      const copy = Catcher.from(await streamsWith().open(KEY));
      await assert.rejects(copy.load(), failure);
      for (const catcher of [copy, output]) assert.equal(`${await catcher.readAt(0, 4)}`, 'out\n');
    });

    test("the user's own connection stays free and open", async (t) => {
      const { server } = await setUp(t, client);
      const own = CLIENTS[client](server.path, { keyPrefix: 'app:' });
      await own.connect();
      const streams = new RedisStreams(own);
      const { catcher, writer } = Catcher.withWriter();
      const published = assert.rejects(streams.publish(KEY, catcher), { code: 'ERR_CLOSED' });
      const waiting = collect(await streams.open(KEY));
      assert.equal(await own.ping(), 'PONG');
      await streams.close();
      await published;
      assert.match((await waiting).error.code, /^ERR_(CLOSED|SOURCE_FAILED)$/);
      assert.equal((await own.keys('app:*meta')).length, 1);
      await writer.end();
      await own.quit();
    });

    test('keys are text, an empty stream is one, and a key in use is refused', async (t) => {
      const { streamsWith } = await setUp(t, client);
      const streams = streamsWith();
      const keys = ['a', 'a}:meta', '{a}', '*', ' \r\n\0', 'é', '名前', "'); redis.call('FLUSHALL"];
      for (const key of keys) await streams.publish(key, [key]);
      await streams.publish('empty', []);
      await assert.rejects(streams.publish('a', ['other']), { code: 'ERR_EXISTS' });
      for (const key of keys) assert.equal(await text(await streams.open(key)), key);
      assert.equal(await text(await streams.open('empty')), '');
      for (const key of ['', 5, '\ud800']) await assert.rejects(streams.open(key), TypeError);
      await assert.rejects(streams.abort('unknown'), { code: 'ERR_NOT_FOUND' });
    });

    test('maxBytes allows an exact fit, and past it fails both sides', async (t) => {
      const streams = (await setUp(t, client)).streamsWith({ maxBytes: 1000 });
      await streams.publish('fits', pattern(1000));
      await assert.rejects(streams.publish(KEY, pattern(1001)), { code: 'ERR_FULL', limit: 1000 });
      await assertGives(streams.open(KEY), { end: 1000, code: 'ERR_FULL' });
    });

    test('foreign or malformed data is a clear error, and harms no other stream', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      const streams = streamsWith();
      const damages = [
        (key) => redis('SET', keyOf('meta', key), 'x'),
        (key) => redis('SET', keyOf('data', key), 'x'),
        (key) => redis('DEL', keyOf('meta', key)),
        (key) => redis('HSET', keyOf('meta', key), 'length', 'many'),
        (key) => redis('HSET', keyOf('meta', key), 'state', 'odd'),
        (key) => redis('HSET', keyOf('meta', key), 'version', '2'),
        async (key) => {
          await redis('DEL', keyOf('data', key));
          await redis('XADD', keyOf('data', key), '3-0', 'some', 'thing');
        },
      ];
      for (const [index, damage] of damages.entries()) {
        await streams.publish(`${index}`, ['abc']);
        await damage(`${index}`);
        const error = { code: 'ERR_STORAGE', message: /damaged|format version 2/ };
        await assert.rejects(streams.open(`${index}`).then(buffer), error);
        await assert.rejects(streams.publish(`${index}`, ['new']), { code: /^ERR_(STORAGE|EXISTS)$/ });
      }
      await streams.publish(KEY, pattern(9));
      await assertGives(streams.open(KEY), { end: 9 });
    });

    test('a waiting reader stops at its signal, and when it is given up', async (t) => {
      const streams = (await setUp(t, client)).streamsWith();
      const { catcher, writer } = Catcher.withWriter();
      const published = streams.publish(KEY, catcher);
      await assert.rejects(streams.open(KEY, { signal: AbortSignal.timeout(200) }).then(buffer), {
        name: 'TimeoutError',
      });
      const reader = await streams.open(KEY);
      const next = reader.next();
      await reader.return();
      assert.equal((await next).done, true);
      await Promise.all([writer.end(), published]);
    });

    test('small writes are batched, and a lone one goes at once', async (t) => {
      const { streamsWith, stored, redis } = await setUp(t, client);
      const { catcher, writer } = Catcher.withWriter();
      const published = streamsWith().publish(KEY, catcher);
      await writer.write('a');
      await stored(1);
      for (let i = 0; i < 10_000; i++) await writer.write('b');
      await Promise.all([writer.end(), published]);
      assert.ok((await redis('XLEN', keyOf('data'))) < 100);
    });

    test('a slow Redis holds the source back, and a slow reader is sent little', async (t) => {
      const { streamsWith, server, redis, stored } = await setUp(t, client);
      const streams = streamsWith();
      let pulled = 0;
      let start;
      const published = streams.publish(
        KEY,
        (async function* () {
          await new Promise((resolve) => (start = resolve));
          for (; pulled < 32 * MiB; pulled += 65_536) yield Buffer.alloc(65_536);
        })(),
      );
      while (!start) await stored(0);
      server.freeze(true);
      start();
      await setTimeout(500);
      server.freeze(false);
      assert.ok(pulled > 0 && pulled <= 3 * MiB, `${pulled} bytes were pulled`);
      await published;
      await (await streams.open(KEY)).next();
      await setTimeout(100);
      assert.ok((await figure(redis, 'stats', 'total_net_output_bytes:')) < 2 * MiB);
    });

    test('a Redis that is out of reach or of memory is an error', async (t) => {
      const { streamsWith, server, redis } = await setUp(t, client);
      const absent = streamsWith({ lease: 100 }, `${server.path}-absent`);
      const unreached = assert.rejects(absent.open(KEY), { code: 'ERR_STORAGE', message: /out of reach/ });
      const streams = streamsWith({ lease: 2000 });
      await redis('CONFIG', 'SET', 'maxmemory', '8mb');
      await assert.rejects(streams.publish(KEY, pattern(16 * MiB)), { code: 'ERR_STORAGE', message: /OOM/ });
      const { bytes, error } = await collect(await streams.open(KEY));
      assert.ok(bytes.length > 0 && bytes.equals(pattern(bytes.length)));
      assert.equal(error.code, 'ERR_STORAGE');
      await unreached;
    });

    test('1,000 live streams take two connections', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      const streams = streamsWith();
      const all = Array.from({ length: 1000 }, (_, i) => ({ key: `${i}`, ...Catcher.withWriter() }));
      const published = all.map(({ key, catcher }) => streams.publish(key, catcher));
      const readers = await Promise.all(all.map(({ key }) => streams.open(key)));
      const firsts = readers.map(async (reader) => `${(await reader.next()).value}`);
      for (const { key, writer } of all) writer.writeSync(key);
      assert.deepEqual(
        await Promise.all(firsts),
        all.map(({ key }) => key),
      );
      // The third is the one that asks.
      assert.equal(await figure(redis, 'clients', 'connected_clients:'), 3);
      await Promise.all([...all.map(({ writer }) => writer.end()), ...published, ...readers.map(buffer)]);
    });

    test('keys of format version 1 open', async (t) => {
      const { streamsWith, redis } = await setUp(t, client);
      for (const words of VERSION_1.commands)
        await redis(...words.map((word) => Buffer.from(word, 'latin1')).with(0, words[0]));
      const streams = streamsWith();
      for (const [key, expected] of Object.entries(VERSION_1.streams)) {
        const { bytes, error } = await collect(await streams.open(key));
        assert.deepEqual([bytes.toString('latin1'), error?.code ?? error?.message ?? null], expected);
      }
    });
  });
}

test('what is no client is refused, and not quoted', () => {
  for (const client of ['redis://user:secret@host', Promise.resolve(), undefined]) {
    assert.throws(
      () => new RedisStreams(client),
      (error) => error instanceof TypeError && !/secret/.test(error.message),
    );
  }
});
