import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { seeded } from '../../support/random.js';
import { CLIENTS } from './clients.js';
import { assertGives, KEY, keyOf, setUp } from './support.js';

const SIZE = 200_000;

for (const client of Object.keys(CLIENTS)) {
  /** A publisher in another process that has stored `SIZE` bytes, and a reader here that has them all. */
  async function midway(t, options) {
    const tools = await setUp(t, client);
    const publisher = await tools.publisher(options);
    const streams = tools.streamsWith();
    const reader = await streams.open(KEY);
    publisher.send({ write: SIZE });
    for (let got = 0; got < SIZE; ) got += (await reader.next()).value.length;
    return { ...tools, publisher, streams, reader };
  }

  describe(`${client}, with the publisher in another process`, { timeout: 120_000 }, () => {
    test('readers join before, during and after the end, at any offset', async (t) => {
      const { publisher: start, streamsWith, stored } = await setUp(t, client);
      const streams = streamsWith();
      await assert.rejects(streams.open(KEY), { code: 'ERR_NOT_FOUND' });
      const publisher = await start();
      const end = 3_000_001;
      const join = () =>
        Promise.all(
          [0, 1, 65_536, 1_500_000, end].map(async (start) => [await streams.open(KEY, { start }), start]),
        );
      const read = (readers) =>
        Promise.all(readers.map(([stream, start]) => assertGives(stream, { start, end })));

      const before = read(await join());
      publisher.send({ write: 1_000_000 });
      await stored(1_000_000);
      const during = read(await join());
      publisher.send({ write: end - 1_000_000, end: true });
      assert.deepEqual(await publisher.result, { cancelled: false });
      await Promise.all([before, during, read(await join())]);
      const past = { start: end + 1, end: end + 1, code: 'ERR_UNEXPECTED_END' };
      await assertGives(streams.open(KEY, { start: end + 1 }), past);
    });

    for (const seed of [1, 2, 3]) {
      test(`connections are cut at the points of seed ${seed}`, async (t) => {
        const random = seeded(seed);
        const { publisher: start, streamsWith, unreliable } = await setUp(t, client);
        // Most cuts come early. Some connections must live long enough for the largest command.
        const life = () => random.int(1, random.pick([300, 8000, 100_000, 3_000_000]));
        const [writing, reading] = [await unreliable(life), await unreliable(life)];
        const publisher = await start({}, writing.path);
        const sizes = Array.from({ length: 120 }, () => random.int(1, random.pick([100, 200_000])));
        const end = sizes.reduce((sum, size) => sum + size);
        const streams = streamsWith({}, reading.path);
        const readers = Promise.all(
          [0, 77].map((start) => assertGives(streams.open(KEY, { start }), { start, end })),
        );
        for (const write of sizes) await setTimeout(2, publisher.send({ write }));
        publisher.send({ end: true });
        assert.deepEqual(await publisher.result, { cancelled: false });
        await readers;
        assert.ok(writing.cuts > 0 && reading.cuts > 0, `${writing.cuts} and ${reading.cuts} cuts`);
      });
    }

    test('Redis restarts with its data, and the stream goes on', async (t) => {
      const { server, redis, publisher, reader } = await midway(t);
      const rest = assertGives(reader, { start: SIZE, end: 2 * SIZE });
      await redis('SAVE');
      await server.restart({ withData: true });
      publisher.send({ write: SIZE, end: true });
      assert.deepEqual(await publisher.result, { cancelled: false });
      await rest;
    });

    test('Redis restarts without its data, and both sides are told', async (t) => {
      const { server, publisher, reader } = await midway(t, { lease: 1500 });
      await server.restart({ withData: false });
      await assertGives(reader, { start: SIZE, end: SIZE, code: 'ERR_NOT_FOUND' });
      const { failure, cancelled } = await publisher.result;
      assert.deepEqual([failure.code, cancelled], ['ERR_NOT_FOUND', true]);
    });

    test('Redis restarts with older data, which is neither a gap nor an end', async (t) => {
      const { server, redis, stored, publisher, streams, reader } = await midway(t, { lease: 3000 });
      await redis('SAVE');
      publisher.send({ write: 10 });
      await stored(SIZE + 10);
      await reader.next();
      await server.restart({ withData: true });
      publisher.send({ write: 10, end: true });
      assert.equal((await publisher.result).failure.code, 'ERR_STORAGE');
      await assertGives(reader, { start: SIZE + 10, end: SIZE + 10, code: 'ERR_STORAGE' });
      await assertGives(streams.open(KEY), { end: SIZE, code: 'ERR_STORAGE' });
    });

    test('a quiet publisher outlives its lease, and a killed one fails after the stored bytes', async (t) => {
      const { publisher, streams, reader, stored } = await midway(t, { lease: 1200 });
      const rest = assertGives(reader, { start: SIZE, end: SIZE + 1, code: 'ERR_SOURCE_FAILED' });
      await setTimeout(1800);
      publisher.send({ write: 1 });
      await stored(SIZE + 1);
      publisher.child.kill('SIGKILL');
      await rest;
      await assertGives(streams.open(KEY), { end: SIZE + 1, code: 'ERR_SOURCE_FAILED' });
    });

    test("the source's failure is stored", async (t) => {
      const { publisher, streams, reader } = await midway(t);
      publisher.send({ fail: 'the disk is on fire' });
      assert.deepEqual((await publisher.result).failure, { code: 'E_OWN', message: 'the disk is on fire' });
      await assertGives(reader, { start: SIZE, end: SIZE, code: 'E_OWN' });
      const error = await assertGives(streams.open(KEY), { end: SIZE, code: 'E_OWN' });
      assert.equal(error.message, 'the disk is on fire');
    });

    test('another process aborts a quiet source', async (t) => {
      const { publisher, streamsWith, reader } = await midway(t, { lease: 600_000 });
      await streamsWith().abort(KEY, new Error('enough'));
      assert.deepEqual(await publisher.result, { failure: { message: 'enough' }, cancelled: true });
      await assertGives(reader, { start: SIZE, end: SIZE, code: 'enough' });
    });

    test('the key expires under a reader', async (t) => {
      const { publisher, streams, redis } = await midway(t, { ttl: 1000 });
      publisher.send({ end: true });
      const late = await streams.open(KEY);
      await publisher.result;
      while ((await redis('DBSIZE')) > 0) await setTimeout(50);
      await assertGives(late, { end: 0, code: 'ERR_NOT_FOUND' });
      await assert.rejects(streams.open(KEY), { code: 'ERR_NOT_FOUND' });
    });

    test('the key is trimmed, or loses an entry', async (t) => {
      const { publisher, streams, redis } = await midway(t);
      publisher.send({ end: true });
      await publisher.result;
      const ids = (await redis('XRANGE', keyOf('data'), '-', '+')).map(([id]) => id);
      const [first, second] = ids.map((id) => Number.parseInt(id, 10));
      await redis('XDEL', keyOf('data'), ids[1]);
      await assertGives(streams.open(KEY), { end: first, code: 'ERR_RELEASED' });
      await redis('XTRIM', keyOf('data'), 'MINID', ids[2]);
      const { oldest } = await assertGives(streams.open(KEY), { end: 0, code: 'ERR_RELEASED' });
      assert.equal(oldest, second);
      await assertGives(streams.open(KEY, { start: oldest }), { start: oldest, end: SIZE });
      await redis('XDEL', keyOf('data'), ids.at(-1));
      await assertGives(streams.open(KEY, { start: oldest }), {
        start: oldest,
        end: SIZE,
        code: 'ERR_STORAGE',
      });
    });
  });
}
