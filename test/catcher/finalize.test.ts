import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { beforeAll, describe, expect, test } from 'vitest';
import { pattern, pieces } from '../support/bytes.js';
import { collectUntil, until } from '../support/steps.js';
import { code, job, KiB, MiB } from './support.js';

async function chunkSizes(options, length) {
  const catcher = Catcher.from([pattern(length)], options);
  await catcher.load();
  const sizes = [];
  for await (const chunk of catcher) sizes.push(chunk.length);
  return sizes;
}

describe('growth', () => {
  test.each([
    [{ kind: 'constant', size: 30 }, [30, 30, 30, 10]],
    [{ kind: 'linear', start: 10, max: 25 }, [10, 20, 25, 25, 20]],
    [{ kind: 'geometric', start: 5, max: 30 }, [5, 10, 20, 30, 30, 5]],
  ])('%o sizes the chunks', async (growth, sizes) => {
    expect(await chunkSizes({ growth }, 100)).toEqual(sizes);
  });

  test('a 10-byte stream takes one small chunk of ordinary memory', async () => {
    const { buffer } = await Catcher.from(['0123456789']).cursor().readChunk();
    expect(buffer).toBeInstanceOf(ArrayBuffer);
    expect(buffer.byteLength).toBeLessThanOrEqual(KiB);
  });

  test("a stream's large chunks are kept, and its small ones packed", async () => {
    const large = pattern(64 * KiB);
    const catcher = Catcher.from(
      Readable.from([Buffer.from('a'), Buffer.from('b'), large, Buffer.from('c')]),
    );
    await catcher.load();
    const cursor = catcher.cursor();
    expect(String(cursor.readChunkSync())).toBe('ab');
    expect(cursor.readChunkSync().buffer).toBe(large.buffer);
    expect(String(cursor.readChunkSync())).toBe('c');
  });

  test.each([1, 999, 1001, 2 ** 31, Number.MAX_SAFE_INTEGER])(
    'a hint of %i commits nothing',
    async (lengthHint) => {
      const before = process.memoryUsage.rss();
      const whole = await Catcher.from(pieces(pattern(1000), 64), { lengthHint }).finalize();
      expect(whole).toEqual(pattern(1000));
      expect(whole.buffer.byteLength).toBeLessThan(8 * KiB);
      expect(process.memoryUsage.rss() - before).toBeLessThan(100 * MiB);
    },
  );
});

describe('finalising', () => {
  test('a cursor in mid-read gets the rest as one chunk, and the rope is let go', async () => {
    const catcher = Catcher.from(pieces(pattern(MiB), 1000));
    const cursor = catcher.cursor();
    const ropeChunk = new WeakRef((await cursor.readChunk()).buffer);
    const { position } = cursor;
    const [whole, again] = await Promise.all([catcher.finalize(), catcher.finalize()]);
    expect([whole.equals(pattern(MiB)), again === whole, catcher.finalized]).toEqual([true, true, true]);
    expect((await cursor.readChunk()).equals(whole.subarray(position))).toBe(true);
    await collectUntil(() => ropeChunk.deref() === undefined);
  });

  test('one read spans the rope and the backing store', async () => {
    const catcher = Catcher.from(Readable.from(pieces(pattern(5000), 100)), {
      finalize: 'inline',
      readAhead: 0,
    });
    await catcher.readAt(0, 100);
    expect(await catcher.readAt(50, 6000)).toEqual(pattern(4950, 50));
    expect(catcher.finalized).toBe(true);
  });

  test('a right hint copies nothing', async () => {
    const catcher = Catcher.from(Readable.from(pieces(pattern(MiB), 64 * KiB)), { lengthHint: MiB });
    const first = await catcher.cursor().readChunk();
    expect((await catcher.finalize()).buffer).toBe(first.buffer);
  });

  test('an empty stream can be finalised', async () => {
    expect(await Catcher.from([]).finalize()).toHaveLength(0);
    const inline = Catcher.from([], { finalize: 'inline' });
    await inline.load();
    expect(inline.finalized).toBe(true);
  });

  test('the background form lets the event loop turn all through 1 GiB', async () => {
    const chunk = pattern(MiB);
    using catcher = Catcher.from(Readable.from(Array(1024).fill(chunk)), { finalize: 'background' });
    await catcher.load();
    let turns = 0;
    for (; !catcher.finalized; turns++) await setImmediate();
    expect(turns).toBeGreaterThan(500);
    expect((await catcher.readAt(1023 * MiB, MiB)).equals(chunk)).toBe(true);
  });

  test('sharing, aborting or closing in mid-copy is safe', async () => {
    const start = async (options) => {
      const catcher = Catcher.from(pieces(pattern(8 * MiB), MiB));
      await catcher.load();
      const finalizing = catcher.finalize(options);
      await setImmediate();
      return { catcher, finalizing };
    };
    const shared = await start();
    shared.catcher.share();
    expect((await shared.finalizing).equals(pattern(8 * MiB))).toBe(true);

    const controller = new AbortController();
    const aborted = await start({ signal: controller.signal });
    const other = aborted.catcher.finalize();
    controller.abort('why');
    await expect(aborted.finalizing).rejects.toBe('why');
    expect(await other).toHaveLength(8 * MiB);

    const closed = await start();
    closed.catcher.close();
    await expect(closed.finalizing).rejects.toMatchObject(code('ERR_CLOSED'));
  });

  test.each([{}, { whenFull: 'wait' }])('a worker can finalise, for all threads: %o', async (options) => {
    let total = 0;
    const transform = {
      transform(chunk, emit) {
        total += chunk.length;
        emit(chunk);
      },
      state: () => new Map([['total', total]]),
    };
    const catcher = Catcher.from(pieces(pattern(MiB), 1000), { ...options, transform });
    const result = await job('finalize', catcher.share()).result;
    expect(result).toEqual({ length: MiB, chunk: MiB, state: new Map([['total', MiB]]) });
    await until(() => catcher.finalized);
    expect(catcher.cursor().readChunkSync()).toHaveLength(MiB);
  });

  test('freed bytes, and more than maxBytes, cannot be finalised', async () => {
    const unread = Catcher.from(['abc'], { retain: 'unread' });
    await unread.cursor().skip(1);
    await expect(unread.finalize()).rejects.toMatchObject(code('ERR_RELEASED', { oldest: 1 }));
    using spilled = Catcher.from([pattern(101)], { whenFull: 'spill', maxBytes: 100 });
    await expect(spilled.finalize()).rejects.toMatchObject(code('ERR_FULL', { limit: 100 }));
    expect(await spilled.cursor().bytes()).toEqual(pattern(101));
  });
});

test.each([
  ['closed', (bytes) => bytes, {}, (catcher) => catcher.close()],
  ['finalised', (bytes) => [bytes], {}, (catcher) => catcher.finalize()],
  ['spilled', (bytes) => [bytes], { whenFull: 'spill', maxBytes: 64 * KiB }, (catcher) => catcher.load()],
])('a catcher that is %s lets go of its source', async (_, toSource, options, finish) => {
  const weak = new WeakRef(new Uint8Array(MiB));
  using catcher = Catcher.from(toSource(weak.deref()), options);
  await catcher.readAt(0, 1);
  await finish(catcher);
  await collectUntil(() => weak.deref() === undefined);
  expect(catcher.ended).toBe(true);
});

describe('with a clock on which every time slice is used up', () => {
  let now = 0;
  let Hurried: typeof Catcher;
  beforeAll(() => {
    // The library keeps the clock that it finds as it loads, and the CommonJS build has not been loaded yet.
    performance.now = () => (now += 100);
    Hurried = createRequire(import.meta.url)('bytecatcher').Catcher;
    delete performance.now;
  });

  test.each([
    ['a hint', () => Hurried.from(new Uint8Array(32 * MiB), { lengthHint: 33 * MiB })],
    ['shared memory', () => Hurried.from(new Uint8Array(new SharedArrayBuffer(32 * MiB)))],
  ])('a huge chunk that must be copied, because of %s, goes in by slices', async (_, create) => {
    const before = now;
    using catcher = create();
    const lengths = [];
    await catcher.load({ onProgress: (length) => lengths.push(length) });
    expect(now).toBeGreaterThan(before);
    expect(lengths[0]).toBeLessThanOrEqual(8 * MiB);
    expect(lengths.at(-1)).toBe(32 * MiB);
  });
});
