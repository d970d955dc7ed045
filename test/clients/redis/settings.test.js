import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { Redis as Redis5 } from 'ioredis5';
import { RESP_TYPES } from 'redis';
import { pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';
import { RedisServer } from './server.js';
import { assertGives, KEY, MANUAL_ACL, setUp, until } from './support.js';

/** Every call, and a reader that waits for a small write and a large one. */
async function exercise(streams, channels) {
  const { catcher, writer } = Catcher.withWriter();
  const published = streams.publish(KEY, catcher);
  const reading = streams.open(KEY).then((reader) => assertGives(reader, { end: 100_000 }));
  let settled = false;
  const both = Promise.all([published, reading]).finally(() => (settled = true));
  const write = async () => {
    await until(async () => settled || (await channels()).length === 2);
    await writer.write(pattern(10));
    await writer.write(pattern(99_990, 10));
    await writer.end();
  };
  // If both fail, the publisher's error is the cause.
  await Promise.all([both, write()]).catch((error) => published.then(() => Promise.reject(error)));
  await assertGives(streams.open(KEY), { end: 100_000 });
  await streams.abort(KEY);
  await streams.delete(KEY);
  await until(async () => (await channels()).length === 0);
}

const IOREDIS = [
  { enableAutoPipelining: true },
  { stringNumbers: true, db: 3, keyPrefix: 'app:', connectionName: 'app' },
  { enableOfflineQueue: false, enableReadyCheck: false, maxRetriesPerRequest: 0, autoResubscribe: false },
  { commandTimeout: 1, socketTimeout: 1, readOnly: true, monitor: true },
];
const OPTIONS = [
  ...IOREDIS.map((options) => ['ioredis 5', options]),
  ...IOREDIS.map((options) => ['ioredis', options]),
  ['ioredis', { protocol: 3, replyMapping: 'resp3' }],
  ['node-redis', { RESP: 3, clientSideCache: {}, database: 3, keyPrefix: 'app:', name: 'app' }],
  [
    'node-redis',
    { RESP: 3, emitInvalidate: true, disableOfflineQueue: true, commandsQueueMaxLength: 1, readonly: true },
  ],
  [
    'node-redis',
    {
      pingInterval: 1,
      commandOptions: { timeout: 1, asap: true, typeMapping: { [RESP_TYPES.NUMBER]: String } },
    },
  ],
];

test("any option of the user's client", { timeout: 120_000 }, async (t) => {
  const { server, channels } = await setUp(t);
  const makers = {
    ...CLIENTS,
    'ioredis 5': (path, options) => new Redis5({ path, lazyConnect: true, ...options }),
  };
  for (const [client, options] of OPTIONS) {
    await t.test(`${client}: ${Object.keys(options).join(', ')}`, async (t) => {
      const streams = new RedisStreams(makers[client](server.path, options));
      t.after(() => streams.close());
      await exercise(streams, channels);
    });
  }
});

for (const client of Object.keys(CLIENTS)) {
  describe(client, { timeout: 120_000, concurrency: true }, () => {
    const user = { username: 'app', password: 'test' };

    test("the manual's ACL is enough, and a command that it lacks is named", async (t) => {
      const { server, redis, streamsWith, channels } = await setUp(t, client);
      async function withRules(...more) {
        await redis('ACL', 'DELUSER', 'app');
        await redis('FLUSHALL');
        await redis('ACL', 'SETUSER', 'app', 'on', '>test', ...MANUAL_ACL, ...more);
        const streams = streamsWith({}, server.path, user);
        await exercise(streams, channels).finally(() => streams.close());
      }
      await withRules();
      const needed = 'script evalsha xrange time type exists hmget hset xadd pexpireat del';
      for (const name of needed.split(' ')) {
        await assert.rejects(
          withRules(`-${name}`),
          (error) => {
            assert.match(error.message, new RegExp(`Redis refused.*\\b${name.toUpperCase()}\\b.*ACL`));
            return true;
          },
          name,
        );
      }
    });

    for (const rules of ['+@all resetchannels', 'allchannels +@all -@pubsub']) {
      test(`a user with ${rules} waits by XREAD, beside one with channels`, async (t) => {
        const { server, redis, streamsWith, live } = await setUp(t, client);
        await redis('ACL', 'SETUSER', 'app', 'on', '>test', '~*', ...rules.split(' '));
        const [limited, full] = [
          streamsWith({ lease: 600_000 }, server.path, user),
          streamsWith({ lease: 600_000 }),
        ];
        for (const [writing, reading] of [
          [limited, limited],
          [limited, full],
          [full, limited],
        ]) {
          const { catcher, writer, outcome } = await live(writing);
          const reader = await reading.open(KEY);
          const ahead = assertGives(reading.open(KEY, { start: 20 }), { start: 20, end: 30, code: 'enough' });
          await redis('CONFIG', 'RESETSTAT');
          for (let i = 0; i < 30; i++) {
            const next = reader.next();
            await writer.write(pattern(1, i));
            assert.deepEqual((await next).value, pattern(1, i));
          }
          // A reader that polled would have had to fetch each write.
          assert.ok(
            Number(/cmdstat_xrange:calls=(\d+)/.exec(await redis('INFO', 'commandstats'))?.[1] ?? 0) < 5,
          );
          await full.abort(KEY, new Error('enough'));
          assert.equal(await outcome, catcher.failure);
          await ahead;
          await full.delete(KEY);
        }
        await redis('ACL', 'SETUSER', 'app', '-xread');
        assert.match((await (await live(limited)).outcome).message, /refused XREAD.*ACL/);
      });
    }

    test('a replica and a sentinel are errors that say what to connect to', async (t) => {
      const { server, streamsWith } = await setUp(t, client, [], true);
      const replica = await RedisServer.start({ config: [`replicaof 127.0.0.1 ${server.port}`] });
      const sentinel = await RedisServer.start({ tcp: true, sentinel: true });
      t.after(() => [replica, sentinel].map(({ stop }) => stop()));
      await assert.rejects(streamsWith({ lease: 100 }, replica.path).publish(KEY, []), {
        message: /is a replica/,
      });
      await assert.rejects(streamsWith({}, sentinel.path).open(KEY), { message: /pass a sentinel client/ });
    });

    test('a wrong password is an error at once', async (t) => {
      const { server, streamsWith } = await setUp(t, client, ['requirepass test']);
      const streams = streamsWith({ lease: 600_000 }, server.path, { password: 'wrong' });
      await assert.rejects(streams.open(KEY), { code: 'ERR_STORAGE', message: /refused.*WRONGPASS/ });
    });

    test('a plain client works with a cluster of one node, and has nothing refused', async (t) => {
      const { server, redis, streamsWith, channels, live } = await setUp(
        t,
        client,
        ['cluster-enabled yes'],
        true,
      );
      await redis('CLUSTER', 'ADDSLOTS', ...Array(16384).keys());
      await exercise(streamsWith(), channels);
      assert.doesNotMatch(await redis('INFO', 'errorstats'), /CROSSSLOT/);

      // With no channels either, only polling is left, and that is said.
      await redis('ACL', 'SETUSER', 'app', 'on', '>test', '~*', '+@all', 'resetchannels');
      const warning = new Promise((resolve) => t.mock.method(process, 'emitWarning', resolve));
      const limited = streamsWith({}, server.path, user);
      const { writer, outcome } = await live(limited);
      const reading = assertGives(limited.open(KEY), { end: 10 });
      assert.match(await warning, /is polled.*&bytecatcher:\*/);
      await writer.write(pattern(10));
      await Promise.all([writer.end(), outcome, reading]);
    });
  });
}
