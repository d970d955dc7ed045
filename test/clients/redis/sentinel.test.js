import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pattern } from '../../support/bytes.js';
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
import { assertGives, KEY, keyOf, until } from './support.js';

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

  test('of a source that is faster than Redis, the last bytes are kept for a failover', async (t) => {
    const { master, sentinel } = await startSentinel(t);
    const [{ writing, reading }] = sidesOf(t, { ioredis: SENTINEL_CLIENTS.ioredis }, [sentinel]);
    let lost = false;
    let end = 0;
    const published = writing.publish(
      KEY,
      (function* () {
        for (; !lost; end += 65_536) yield pattern(65_536, end);
      })(),
    );
    // Takes back the last 512 KiB, as a failover would, at a moment when the publisher is busy.
    const loseSome = `
  local length = tonumber(redis.call('HGET', KEYS[1], 'length') or 0)
  if length < 4 * 2^20 then return 0 end
  local kept = redis.call('XRANGE', KEYS[2], '-', length - 2^19)
  redis.call('DEL', KEYS[2])
  for _, entry in ipairs(kept) do redis.call('XADD', KEYS[2], entry[1], unpack(entry[2])) end
  redis.call('HSET', KEYS[1], 'length', string.match(kept[#kept][1], '^%d+'))
  return length`;
    await until(() => ask(master, 'EVAL', loseSome, 2, keyOf('meta'), keyOf('data')));
    lost = true;
    await published;
    await assertGives(reading.open(KEY), { end });
  });

  test('a process that closes nothing exits', async (t) => {
    const { master, sentinel } = await startSentinel(t);
    const program = fileURLToPath(new URL('./round-trip.js', import.meta.url));
    await promisify(execFile)(process.execPath, [program, 'sentinel', sentinel.port, PASSWORD]);
    assert.equal(await ask(master, 'HGET', keyOf('meta', 'round trip ioredis'), 'state'), 'ended');
  });
});
