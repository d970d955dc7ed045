import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { SENTINEL_CLIENTS } from './clients.js';
import {
  all,
  ask,
  assertExplainsFailures,
  assertMapsAddress,
  assertSurvivesLoss,
  Followed,
  isMaster,
  PASSWORD,
  sidesOf,
  startSentinel,
  writeThrough,
} from './deployments.js';
import { keyOf, until } from './support.js';

describe('a master and a replica under Sentinel', { timeout: 180_000, concurrency: true }, () => {
  test('a planned failover, during which the old master still takes writes', async (t) => {
    const { replica, sentinel } = await startSentinel(t);
    const sides = sidesOf(t, SENTINEL_CLIENTS, [sentinel], { lease: 600_000 });
    const streams = await all(sides, (side) => Followed.start(side, side.name));
    await writeThrough(streams, async () => {
      await ask(sentinel, 'SENTINEL', 'FAILOVER', 'main');
      await until(() => isMaster(replica));
    });
    for (const stream of streams) await stream.storedOn(replica);
    await all(streams, (stream) => stream.assertComplete());
  });

  test('a killed master whose last writes are lost, and a failover that outlasts the lease', async (t) => {
    const { master, replica, sentinel } = await startSentinel(t);
    const sides = sidesOf(t, SENTINEL_CLIENTS, [sentinel], { lease: 2000 });
    await assertSurvivesLoss(
      sides,
      { master, replica },
      (name) => name,
      async () => {
        await master.kill();
        await until(() => isMaster(replica));
      },
    );
  });

  test("the client's address map is used, and a wrong password or no sentinel is an error that says so", async (t) => {
    const { master, sentinel } = await startSentinel(t);
    await assertMapsAddress(t, SENTINEL_CLIENTS, sentinel, master, (name) => name);
    await assertExplainsFailures(t, SENTINEL_CLIENTS, sentinel);
  });

  test('a process that closes nothing exits', async (t) => {
    const { master, sentinel } = await startSentinel(t);
    const program = fileURLToPath(new URL('./round-trip.js', import.meta.url));
    await promisify(execFile)(process.execPath, [program, 'sentinel', sentinel.port, PASSWORD]);
    assert.equal(await ask(master, 'HGET', keyOf('meta', 'round trip ioredis'), 'state'), 'ended');
  });
});
