import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { RedisStreams } from 'bytecatcher/redis';
import { Redis } from 'ioredis';
import { CLUSTER_CLIENTS } from './clients.js';
import {
  addressOf,
  all,
  ask,
  assertExplainsFailures,
  assertMapsAddress,
  assertSurvivesLoss,
  Followed,
  isInSync,
  isMaster,
  PASSWORD,
  sidesOf,
  startCluster,
  untilAgreed,
  writeThrough,
} from './deployments.js';
import { keyOf, MANUAL_ACL, until } from './support.js';

test('a Cluster of three masters with replicas', { timeout: 180_000 }, async (t) => {
  const { servers, shards } = await startCluster(t);
  const slotOf = (key) => ask(shards[0].master, 'CLUSTER', 'KEYSLOT', keyOf('meta', key));

  const sides = sidesOf(t, CLUSTER_CLIENTS, servers.slice(0, 2), { lease: 600_000 });

  async function keyOn(shard, name) {
    for (let i = 0; ; i++)
      if (Math.floor((await slotOf(`${name} ${i}`)) / 5462) === shard) return `${name} ${i}`;
  }
  const onEveryShard = async (name, from = sides) =>
    (
      await all([0, 1, 2], (shard) =>
        all(from, async (side) => Followed.start(side, await keyOn(shard, `${name} ${side.name}`))),
      )
    ).flat();
  const swap = (shard) => Object.assign(shard, { master: shard.replica, replica: shard.master });

  await t.test('streams spread over the shards, and connections do not grow with them', async () => {
    const keys = Array.from({ length: 30 }, (_, i) => `名前 {${i}}`);
    const streams = await all(keys, (key, i) =>
      Followed.start({ ...sides[i % 3], reading: sides[(i + 1) % 3].reading }, key),
    );
    await writeThrough(streams, async () => {});
    for (const { master } of shards) {
      assert.ok((await ask(master, 'DBSIZE')) > 0);
      const others = (await ask(master, 'CLIENT', 'LIST'))
        .split('\n')
        .filter((line) => /addr=127.* flags=[NP]/.test(line));
      // Each of the six has two here, and may ask this node for the slots by a third.
      assert.ok(others.length <= 6 * 3, others.join('\n'));
    }
    await all(streams, (stream) => stream.assertComplete());
  });

  await t.test('abort and delete reach the publisher', async () => {
    for (const side of sides) {
      const [aborted, deleted] = await all(['aborted', 'deleted'], (name) =>
        Followed.start(side, `${name} ${side.name}`),
      );
      await side.reading.abort(aborted.key, new Error('enough'));
      await side.reading.delete(deleted.key);
      for (const error of [await aborted.published, await aborted.read])
        assert.equal(error.message, 'enough');
      for (const error of [await deleted.published, await deleted.read])
        assert.equal(error.code, 'ERR_NOT_FOUND');
    }
  });

  await t.test('a wrong password, no server and a plain client are errors that say so', async (t) => {
    await assertExplainsFailures(t, CLUSTER_CLIENTS, servers[0]);
    const plain = new RedisStreams(
      new Redis({ ...addressOf(servers[0]), password: PASSWORD, lazyConnect: true }),
    );
    await assert.rejects(plain.open(await keyOn(1, 'elsewhere')), { message: /Pass a cluster client/ });
    await plain.close();
  });

  await t.test("the client's address map is used", (t) =>
    assertMapsAddress(t, CLUSTER_CLIENTS, servers[0], shards[1].master, (name) => keyOn(1, name)),
  );

  await t.test("the manual's ACL is enough", async (t) => {
    const sharded = (await ask(servers[0], 'COMMAND', 'INFO', 'spublish'))[0]
      ? ['+spublish', '+ssubscribe', '+sunsubscribe']
      : [];
    await all(servers, (server) =>
      ask(server, 'ACL', 'SETUSER', 'app', 'on', '>test', ...MANUAL_ACL, '+cluster|slots', ...sharded),
    );
    const limited = sidesOf(t, CLUSTER_CLIENTS, [servers[0]], {}, { username: 'app', password: 'test' });
    const streams = await onEveryShard('limited', limited);
    await writeThrough(streams, async () => {});
    await all(streams, (stream) => stream.assertComplete());
  });

  await t.test('a process that closes nothing exits', async () => {
    const program = fileURLToPath(new URL('./round-trip.js', import.meta.url));
    await promisify(execFile)(process.execPath, [program, 'cluster', servers[0].port, PASSWORD]);
    assert.equal(await text(await sides[0].reading.open('round trip ioredis')), 'ab');
  });

  await t.test('a resharding', async () => {
    const streams = await onEveryShard('moved');
    async function move(slot, from, to) {
      await ask(to, 'CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
      await ask(from, 'CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
      // One key at a time, so that a stream is on two nodes for a while.
      for (;;) {
        const [key] = await ask(from, 'CLUSTER', 'GETKEYSINSLOT', slot, 1);
        if (!key) break;
        await ask(from, 'MIGRATE', '127.0.0.1', to.port, key, 0, 5000, 'AUTH', PASSWORD);
      }
      for (const node of new Set([to, from, ...shards.map(({ master }) => master)])) {
        await ask(node, 'CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
      }
    }
    for (const back of [false, true]) {
      await writeThrough(streams, async () => {
        for (const slot of new Set(await all(streams, ({ key }) => slotOf(key)))) {
          const home = Math.floor(slot / 5462);
          const ends = [shards[home].master, shards[(home + 1) % 3].master];
          await move(slot, ...(back ? ends.reverse() : ends));
        }
      });
      await untilAgreed(servers);
    }
    await all(streams, (stream) => stream.assertComplete());
  });

  await t.test('a planned failover', async () => {
    const streams = await onEveryShard('planned');
    await writeThrough(streams, async () => {
      await ask(shards[0].replica, 'CLUSTER', 'FAILOVER');
      swap(shards[0]);
      await until(() => isInSync(shards[0].replica));
    });
    await all(streams, (stream) => stream.assertComplete());
  });

  await t.test(
    'a killed master whose last writes are lost, and a failover that outlasts the lease',
    async (t) => {
      const brief = sidesOf(t, CLUSTER_CLIENTS, [shards[1].master], { lease: 2000 });
      const { master, replica } = shards[1];
      await assertSurvivesLoss(
        brief,
        shards[1],
        (name) => keyOn(1, name),
        async () => {
          await master.kill();
          await until(() => isMaster(replica));
        },
      );
    },
  );

  await t.test('a master that stops answering', async () => {
    const streams = await onEveryShard('frozen');
    await until(
      async () => (await ask(shards[2].replica, 'DBSIZE')) === (await ask(shards[2].master, 'DBSIZE')),
    );
    await writeThrough(streams, async () => {
      shards[2].master.freeze(true);
      await until(() => isMaster(shards[2].replica));
    });
    await all(streams, (stream) => stream.assertComplete());
  });
});
