// A real Cluster and a real Sentinel on loopback, and streams that run on them through every client.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { Redis } from 'ioredis';
import { pattern } from '../../support/bytes.js';
import { RedisServer } from './server.js';
import { keyOf, until } from './support.js';

export const PASSWORD = 'only-for-this-test';
const REPLICATED = [`requirepass ${PASSWORD}`, `masterauth ${PASSWORD}`, 'repl-diskless-sync-delay 0'];

export const addressOf = ({ port }) => ({ host: '127.0.0.1', port });

/** Runs one command on a server's private socket. */
export async function ask(server, ...words) {
  const password = server.isSentinel ? undefined : PASSWORD;
  const client = new Redis({
    path: server.path,
    password,
    protocol: 2,
    enableReadyCheck: false,
    retryStrategy: null,
  });
  // The call rejects with the same error.
  client.on('error', () => {});
  try {
    return await client.call(...words);
  } finally {
    client.disconnect();
  }
}

// A sentinel cuts off a server's clients when it changes its role.
const replication = (server) => ask(server, 'INFO', 'replication').catch(() => '');
export const isMaster = async (server) => (await replication(server)).includes('role:master');
export const isInSync = async (server) => (await replication(server)).includes('master_link_status:up');

/** Until `resume`, what `master` stores does not reach `replica`, so a failover loses it. */
export async function cutReplication(master, replica) {
  await ask(replica, 'CONFIG', 'SET', 'masterauth', 'wrong');
  await ask(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
  return () => ask(replica, 'CONFIG', 'SET', 'masterauth', PASSWORD);
}

/** Three masters, each with a replica. */
export async function startCluster(t) {
  const config = [
    ...REPLICATED,
    'cluster-enabled yes',
    'cluster-node-timeout 2000',
    'cluster-replica-validity-factor 0',
  ];
  const servers = await Promise.all(
    Array.from({ length: 6 }, () => RedisServer.start({ config, tcp: true })),
  );
  t.after(() => servers.map((server) => server.stop()));
  for (const server of servers) server.id = await ask(server, 'CLUSTER', 'MYID');
  const shards = [0, 1, 2].map((i) => ({ master: servers[i], replica: servers[i + 3] }));
  const slots = Array.from({ length: 16384 }, (_, slot) => slot);
  for (const [i, { master }] of shards.entries()) {
    await ask(master, 'CLUSTER', 'ADDSLOTS', ...slots.slice(i * 5462, (i + 1) * 5462));
    await ask(master, 'CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
  }
  for (const [i, server] of servers.entries()) {
    for (const other of servers.slice(0, i)) await ask(server, 'CLUSTER', 'MEET', '127.0.0.1', other.port);
  }
  for (const { master, replica } of shards) {
    await until(async () => (await ask(replica, 'CLUSTER', 'NODES')).includes(master.id));
    await ask(replica, 'CLUSTER', 'REPLICATE', master.id);
  }
  for (const server of servers) {
    await until(async () => (await ask(server, 'CLUSTER', 'NODES')).match(/slave/g)?.length === 3);
    await until(async () => (await ask(server, 'CLUSTER', 'INFO')).includes('cluster_state:ok'));
  }
  for (const { replica } of shards) await until(() => isInSync(replica));
  return { servers, shards };
}

/** Masters refuse to vote for a replica that has not yet heard of their last change, and it does not ask again. */
export function untilAgreed(servers) {
  const viewOf = async (server) => {
    const masters = (await ask(server, 'CLUSTER', 'NODES'))
      .split('\n')
      .filter((line) => line.includes('master'));
    const idEpochAndSlots = (line) => line.split(' ').filter((_, at) => at === 0 || at === 6 || at > 7);
    return `${masters.map(idEpochAndSlots).sort()}`;
  };
  return until(async () => new Set(await all(servers, viewOf)).size === 1);
}

/** A master, a replica, and a sentinel that watches them. */
export async function startSentinel(t) {
  const master = await RedisServer.start({ config: REPLICATED, tcp: true });
  const config = [...REPLICATED, `replicaof 127.0.0.1 ${master.port}`];
  const replica = await RedisServer.start({ config, tcp: true });
  await until(() => isInSync(replica));
  const watch = [
    `monitor main 127.0.0.1 ${master.port} 1`,
    `auth-pass main ${PASSWORD}`,
    'down-after-milliseconds main 2000',
  ];
  const sentinel = await RedisServer.start({
    config: watch.map((line) => `sentinel ${line}`),
    tcp: true,
    sentinel: true,
  });
  sentinel.isSentinel = true;
  t.after(() => [master, replica, sentinel].map((server) => server.stop()));
  await until(async () =>
    /flags,slave,.*master-link-status,ok/.test(await ask(sentinel, 'SENTINEL', 'REPLICAS', 'main')),
  );
  return { master, replica, sentinel };
}

/** For each of `clients`, one side that publishes and one that reads. */
export function sidesOf(t, clients, servers, options, settings = { password: PASSWORD }) {
  const open = (make) => {
    const streams = new RedisStreams(make(servers.map(addressOf), settings), options);
    t.after(() => streams.close());
    return streams;
  };
  return Object.entries(clients).map(([name, make]) => ({ name, writing: open(make), reading: open(make) }));
}

/** A stream of the test pattern, with a reader that follows it and checks every byte. */
export class Followed {
  written = 0;
  received = 0;
  #error;

  /** `options` are those of the publisher's catcher. */
  static async start({ writing, reading }, key, options) {
    const stream = new Followed();
    const { catcher, writer } = Catcher.withWriter(options);
    Object.assign(stream, { key, writer, reading });
    stream.published = writing.publish(key, catcher).catch((error) => (stream.#error = error));
    stream.read = stream
      .#follow(await reading.open(key, { wait: 30_000 }))
      .catch((error) => (stream.#error = error));
    return stream;
  }

  async write(size) {
    const bytes = pattern(size, this.written);
    this.written += size;
    await this.writer.write(bytes);
  }

  /** Resolves once the reader has all that was written. */
  caughtUp() {
    return this.#until(() => this.received === this.written);
  }

  /** Resolves once `server` has all that was written. */
  storedOn(server) {
    return this.#until(
      async () => (await ask(server, 'HGET', keyOf('meta', this.key), 'length')) === `${this.written}`,
    );
  }

  async #until(condition) {
    await until(() => this.#error || condition());
    assert.ifError(this.#error);
  }

  /** Ends it, and checks both sides, and that Redis itself has every byte. */
  async assertComplete() {
    await this.writer.end();
    await Promise.all([this.published, this.read]);
    assert.ifError(this.#error);
    assert.equal(this.received, this.written);
    this.received = 0;
    await this.#follow(await this.reading.open(this.key));
    assert.equal(this.received, this.written);
  }

  async #follow(chunks) {
    for await (const chunk of chunks) {
      assert.ok(
        chunk.equals(pattern(chunk.length, this.received)),
        `${this.key} is wrong at ${this.received}`,
      );
      this.received += chunk.length;
    }
  }
}

export const all = (items, each) => Promise.all(items.map(each));

/** Writes small and large pieces to each stream for as long as `event` takes, and once more after it. */
export async function writeThrough(streams, event) {
  let over = false;
  const writing = (async () => {
    for (let round = 0; !over; round++) {
      await all(streams, (stream) => stream.write(round % 16 === 0 ? 70_000 : 100));
      await new Promise((resolve) => setTimeout(resolve, 40));
    }
  })();
  await event().finally(() => (over = true));
  await writing;
  await all(streams, (stream) => stream.write(100));
  await all(streams, (stream) => stream.caughtUp());
}

/** Checks that each client reaches `master` by the address that its own map gives. */
export async function assertMapsAddress(t, clients, seed, master, keyFor) {
  let carried = 0;
  const proxy = createServer((near) => {
    const far = connect(master.path).on('error', () => near.destroy());
    near.on('error', () => far.destroy()).on('data', (bytes) => (carried += bytes.length));
    near.pipe(far).pipe(near);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.after(() => void proxy.close().unref());
  const map = { [`127.0.0.1:${master.port}`]: addressOf(proxy.address()) };
  for (const { name, writing } of sidesOf(t, clients, [seed], {}, { password: PASSWORD, map })) {
    carried = 0;
    await writing.publish(await keyFor(`mapped ${name}`), pattern(100_000));
    assert.ok(carried > 100_000, `${name} sent ${carried} bytes by the mapped address`);
  }
}

/** Checks the errors for a wrong password, and for a server to start from that is gone. */
export async function assertExplainsFailures(t, clients, seed) {
  await all(sidesOf(t, clients, [seed], {}, { password: 'wrong' }), ({ reading }) =>
    assert.rejects(reading.open('key'), { code: 'ERR_STORAGE', message: /refused.*WRONGPASS/ }),
  );
  const hangsUp = createServer((socket) => socket.destroy());
  await once(hangsUp.listen(0, '127.0.0.1'), 'listening');
  t.after(() => hangsUp.close());
  await all(sidesOf(t, clients, [hangsUp.address()], { lease: 100 }), ({ reading }) =>
    assert.rejects(reading.open('key'), { code: 'ERR_STORAGE', message: /out of reach/ }),
  );
}

/**
 * Lets `failOver` replace a master whose last writes its replica never got. `keyFor(name)` gives a key on that
 * master.
 */
export async function assertSurvivesLoss(sides, { master, replica }, keyFor, failOver) {
  const start = (name, options) =>
    all(sides, async (side) => Followed.start(side, await keyFor(`${name} ${side.name}`), options));
  const [busy, quiet] = [await start('busy'), await start('quiet')];
  const forgetful = await start('forgetful', { retain: 'unread' });
  await until(async () => (await ask(replica, 'DBSIZE')) === (await ask(master, 'DBSIZE')));
  const resume = await cutReplication(master, replica);
  const young = await start('young');
  const streams = [...busy, ...quiet, ...young, ...forgetful];
  await all(streams, (stream) => stream.write(300_000));
  await all(streams, (stream) => stream.caughtUp());

  await writeThrough(busy, failOver);
  await resume();

  // These get no new write, which would show the loss.
  for (const stream of [...quiet, ...young]) await stream.storedOn(replica);
  await all([...busy, ...quiet, ...young], (stream) => stream.assertComplete());
  for (const stream of forgetful) {
    for (const error of [await stream.published, await stream.read])
      assert.equal(error.code, 'ERR_STORAGE', error.stack);
  }
}
