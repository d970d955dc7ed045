import { once } from 'node:events';
import { Ring } from 'bytecatcher/ring';
import { describe, expect, test } from 'vitest';
import { byteAt, pattern } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import { TAG_EVERY } from './jobs.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const start = (name, ring, data = {}) => {
  const handle = ring.share();
  return { handle, ...inWorker(JOBS, name, { handle, ...data }) };
};

describe('under stress', () => {
  test('five readers with random sizes see every item, history and tag across the wrap', async () => {
    const total = 200_000;
    const maxWindow = 200;
    const ring = Ring.create({ capacity: 307, itemSize: 3, maxWindow, maxTags: 32, maxReaders: 5 });
    const readers = [0, 1, 7, 64, 150].map((history, seed) =>
      start('readRandomly', ring, { maxWindow, seed, history, tagDelay: seed * 9 }),
    );
    const writer = start('writeRandomly', ring, { total, maxWindow, seed: 9, tagged: true });
    const results = await Promise.all([...readers, writer].map(({ result }) => result));
    expect(results.slice(0, 5)).toEqual(Array(5).fill({ items: total, tags: total / TAG_EVERY }));
  });

  test("under 'drop-oldest' no item is torn, and each is read or counted as lost", async () => {
    const ring = Ring.create({ capacity: 3, itemSize: 16_384, whenFull: 'drop-oldest' });
    const readers = [false, true].map((inPlace) => start('readLossily', ring, { inPlace }));
    await Promise.all(readers.map(({ worker }) => once(worker, 'message')));
    const writer = ring.writer();
    const item = new Uint32Array(4096);
    const total = 100_000;
    while (writer.position < total) writer.writeSync(new Uint8Array(item.fill(writer.position).buffer));
    await writer.end();
    for (const { whole, lost } of await Promise.all(readers.map(({ result }) => result))) {
      expect(whole + lost).toBe(total);
      expect(whole).toBeGreaterThanOrEqual(3);
    }
  });

  test('readers and handles that join a running writer start at whole items', async () => {
    const ring = Ring.create({ capacity: 37, itemSize: 5 });
    const joiner = start('keepJoining', ring);
    const writer = start('writeRandomly', ring, { total: 300_000, maxWindow: 37, seed: 1 });
    const [joins] = await Promise.all([joiner.result, writer.result]);
    expect(joins).toBeGreaterThan(0);
  });

  test('a reader that is terminated at any point, and released, holds up nobody', async () => {
    const ring = Ring.create({ capacity: 16, maxReaders: 2 });
    const writer = ring.writer();
    const reader = ring.reader();
    const into = Buffer.alloc(7);
    const pump = async (times) => {
      for (let i = 0; i < times; i++) {
        const data = pattern(7, writer.position);
        await writer.write(data);
        if (reader.readSync(into) !== 7 || !into.equals(data)) throw new Error(`at ${reader.position}`);
      }
    };
    for (let round = 0; round < 6; round++) {
      const { handle, worker } = start('readForever', ring);
      await once(worker, 'message');
      await pump(50 * round);
      await Promise.all([pump(200), worker.terminate().then(() => ring.release(handle))]);
      expect(ring.readerCount).toBe(1);
    }
  });

  test.each(['release', 'abort'])(
    'after a terminated writer, %s gives data and then the error',
    async (how) => {
      const ring = Ring.create({ capacity: 50 });
      const reader = ring.reader();
      const { handle, worker } = start('writeForever', ring);
      const into = Buffer.alloc(1);
      const reading = (async () => {
        while (await reader.read(into)) {
          if (into[0] !== byteAt(reader.position - 1)) throw new Error(`at ${reader.position}`);
        }
      })();
      const failed = expect(reading).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED' });
      await until(() => reader.position > 500);
      await worker.terminate();
      if (how === 'release') ring.release(handle);
      else ring.abort();
      await failed;
      expect(reader.position % 7).toBe(0);
    },
  );
});

describe('a thread that leaves', () => {
  test.each(['return', 'throw', 'exit'])('by %s frees its reader and fails its writer', async (how) => {
    const ring = Ring.create({ capacity: 1 });
    await start('leave', ring, { side: 'reader', how }).result.catch(() => {});
    expect(ring.readerCount).toBe(0);
    await start('leave', ring, { side: 'writer', how }).result.catch(() => {});
    const reader = ring.reader();
    expect(await reader.read(Buffer.alloc(1))).toBe(1);
    await expect(reader.read(Buffer.alloc(1))).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED' });
  });

  test('is not kept alive by calls that only it could complete', async () => {
    expect(await inWorker(JOBS, 'waitOnItself').result).toBe('exited');
  });
});

describe('a waiting thread', () => {
  test('stays alive for its one read', async () => {
    const ring = Ring.create({ capacity: 8 });
    const { worker, result } = start('readOnce', ring);
    await once(worker, 'message');
    expect(await isPending(result)).toBe(true);
    ring.writer().writeSync(Uint8Array.of(1, 2));
    expect(await result).toEqual([1, 2]);
  });

  test.each([false, true])('writes on when one item is freed (sync: %s)', async (sync) => {
    const ring = Ring.create({ capacity: 100 });
    const reader = ring.reader();
    const { result } = start('writeAll', ring, { values: [...pattern(101)], sync });
    await until(() => reader.available === 100);
    expect(await isPending(result)).toBe(true);
    reader.consume(1);
    await result;
    expect(reader.available).toBe(100);
  });

  test('is woken by close', async () => {
    const ring = Ring.create({ capacity: 1 });
    const reader = ring.reader();
    const writing = start('writeAll', ring, { values: [1, 2], sync: true });
    await until(() => reader.available === 1);
    ring.close();
    await expect(writing.result).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test("is woken by another thread's abort", async () => {
    const ring = Ring.create({ capacity: 1 });
    const read = ring.reader().read(Buffer.alloc(1));
    const { result } = start('abortWith', ring, { message: 'enough' });
    await expect(read).rejects.toMatchObject({ name: 'RangeError', message: 'enough', code: 'E_MINE' });
    await result;
  });
});

test.each([
  { whenFull: 'wait', blockBytes: 4096, start: 0 },
  { whenFull: 'wait', blockBytes: 8, start: 2 ** 32 },
  { whenFull: 'drop-oldest', blockBytes: 1001, start: 2 ** 32 },
])('the sync and try forms of read and write allocate nothing: %j', async (data) => {
  // The smallest object takes 12 bytes; what is left is the measuring itself.
  expect(await inWorker(JOBS, 'heapGrowth', data).result).toBeLessThan(1);
});
