import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';
import { assertGives, KEY, keyOf, setUp, until } from './support.js';

const MiB = 2 ** 20;

// These mostly wait, so they run at once.
describe('a stream whose publisher lives does not lapse', { timeout: 120_000, concurrency: true }, () => {
  for (const client of Object.keys(CLIENTS)) {
    test(`${client}: after a restart, a reader gets through first and finds the lease over`, async (t) => {
      const { server, redis, streamsWith, link, live } = await setUp(t, client);
      const way = await link();
      const { writer, outcome } = await live(streamsWith({}, way.path));
      way.turn(false);
      await redis('HSET', keyOf('meta'), 'deadline', Date.now() - 1000);
      await redis('SAVE');
      await server.restart({ withData: true });
      const reader = await streamsWith().open(KEY);
      way.turn(true);
      await writer.write(pattern(10));
      await writer.end();
      assert.equal(await outcome, 'stored');
      await assertGives(reader, { end: 10 });
    });

    test(`${client}: it is cut off for most of the lease, and for longer than ttl`, async (t) => {
      const { redis, streamsWith, link, live } = await setUp(t, client);
      const way = await link();
      const { writer, outcome } = await live(streamsWith({ lease: 6000, ttl: 2000 }, way.path));
      const reading = assertGives(streamsWith().open(KEY), { end: 10 });
      // Readers of the last release go by the deadline alone. It has to allow for the time between two renewals.
      assert.ok((await redis('HGET', keyOf('meta'), 'deadline')) - Date.now() > 6000);
      way.turn(false);
      await writer.write(pattern(10));
      await setTimeout(4500);
      way.turn(true);
      await writer.end();
      assert.equal(await outcome, 'stored');
      await reading;
    });

    test(`${client}: Redis is out of memory for a while`, async (t) => {
      const { redis, streamsWith, live } = await setUp(t, client);
      const { writer, outcome } = await live(streamsWith());
      const reading = assertGives(streamsWith().open(KEY), { end: MiB });
      await redis('CONFIG', 'SET', 'maxmemory', '1');
      await writer.write(pattern(MiB));
      await until(async () => /errorstat_\S*OOM/.test(await redis('INFO', 'errorstats')));
      await redis('CONFIG', 'SET', 'maxmemory', '0');
      await writer.end();
      assert.equal(await outcome, 'stored');
      await reading;
    });

    test(`${client}: Redis has no room for another client for a while`, async (t) => {
      const { server, streamsWith, live } = await setUp(t, client, ['requirepass test']);
      const admin = CLIENTS.ioredis(server.path, { password: 'test' });
      t.after(() => admin.disconnect());
      const { writer, outcome } = await live(streamsWith({}, server.path, { password: 'test' }));
      await admin.config('SET', 'maxclients', '1');
      for (const type of ['normal', 'pubsub']) await admin.client('KILL', 'TYPE', type);
      await writer.write('bytes');
      await until(async () => /rejected_connections:([4-9]|\d\d)/.test(await admin.info('stats')));
      await admin.config('SET', 'maxclients', '100');
      await writer.end();
      assert.equal(await outcome, 'stored');
    });

    test(`${client}: it shares a slow link with other writes and reads`, async (t) => {
      const { streamsWith, link, redis } = await setUp(t, client);
      const slow = streamsWith({ lease: 1500 }, (await link(2000)).path);
      const fast = streamsWith();
      await fast.publish('stored', pattern(8 * MiB));
      const bytes = pattern(MiB);
      const keys = Array.from({ length: 10 }, (_, i) => `${i}`);
      await Promise.all([
        ...keys.map((key) => slow.publish(key, [bytes])),
        ...keys.map((key) => assertGives(fast.open(key, { wait: Infinity }), { end: MiB })),
        // Readers at different offsets share no request.
        ...keys.map(async (_, i) => {
          const start = 7 * MiB + i;
          await assertGives(slow.open('stored', { start }), { start, end: 8 * MiB });
        }),
      ]);
      assert.equal(await redis('HGET', keyOf('meta', '9'), 'state'), 'ended');
    });

    for (const age of ['before', 'after']) {
      test(`${client}: Redis restarts from a snapshot of ${age} the stream began`, async (t) => {
        const { server, redis, streamsWith, stored, live } = await setUp(t, client);
        const { writer, outcome } = await live(streamsWith());
        const reader = await streamsWith().open(KEY);
        if (age === 'after') await redis('SAVE');
        await writer.write(pattern(10));
        assert.equal((await reader.next()).value.length, 10);
        const rest = assertGives(reader, { start: 10, end: 20 });
        await server.restart({ withData: true });
        await stored(10);
        await writer.write(pattern(10, 10));
        await writer.end();
        assert.equal(await outcome, 'stored');
        await rest;
      });
    }
  }
});

test('a silent Redis fails all readers together, not one after the other', {
  timeout: 120_000,
}, async (t) => {
  const { server, streamsWith } = await setUp(t, 'ioredis');
  const streams = streamsWith({ lease: 2000 });
  await streams.publish(KEY, pattern(MiB));
  // One at a time, they would outlast the timeout.
  const readers = await Promise.all(Array.from({ length: 100 }, (_, start) => streams.open(KEY, { start })));
  server.freeze(true);
  await Promise.all(readers.map((reader) => assert.rejects(reader.next(), { code: 'ERR_STORAGE' })));
});
