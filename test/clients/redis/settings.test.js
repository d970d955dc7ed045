import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { Redis as Redis5 } from 'ioredis5';
import { RESP_TYPES } from 'redis';
import { pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';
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
  describe(client, { timeout: 120_000 }, () => {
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
      const needed = 'script evalsha xrange subscribe publish time type exists hmget hset xadd pexpireat del';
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
      await assert.rejects(withRules('resetchannels'), { code: 'ERR_STORAGE', message: /PUBLISH/ });
      assert.equal(await redis('DBSIZE'), 0);
    });

    test('a wrong password is an error at once', async (t) => {
      const { server, streamsWith } = await setUp(t, client, ['requirepass test']);
      const streams = streamsWith({ lease: 600_000 }, server.path, { password: 'wrong' });
      await assert.rejects(streams.open(KEY), { code: 'ERR_STORAGE', message: /refused.*WRONGPASS/ });
    });

    test('a plain client works with a cluster of one node, and has nothing refused', async (t) => {
      const { redis, streamsWith, channels } = await setUp(t, client, ['cluster-enabled yes'], true);
      await redis('CLUSTER', 'ADDSLOTS', ...Array(16384).keys());
      await exercise(streamsWith(), channels);
      assert.doesNotMatch(await redis('INFO', 'errorstats'), /CROSSSLOT/);
    });
  });
}
