import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect, pattern, pieces } from '../../support/bytes.js';
import { collectUntil, isPending, thrown } from '../../support/steps.js';
import { code, endless, KiB, MiB, patternChild, runNode } from '../support.js';

const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 100 };

describe.each([
  ['in ordinary memory', false],
  ['in shared memory', true],
])('%s', (_, shared) => {
  const prepared = (catcher) => {
    if (shared) catcher.release(catcher.share());
    return catcher;
  };
  const from = (source, options) => prepared(Catcher.from(source, options));
  const withWriter = (options) => {
    const made = Catcher.withWriter(options);
    prepared(made.catcher);
    return made;
  };

  test("'unread' frees what every cursor has passed, and nothing while there is none", async () => {
    const { catcher, writer } = withWriter({ retain: 'unread' });
    await writer.write(pattern(100));
    expect(catcher.oldest).toBe(0);
    const [a, b] = [catcher.cursor(), catcher.cursor()];
    await a.skip(70);
    await b.skip(30);
    expect([catcher.oldest, catcher.stats().memoryBytes]).toEqual([30, 70]);
    expect(thrown(() => catcher.cursor())).toMatchObject(code('ERR_RELEASED', { oldest: 30 }));
    await expect(catcher.readAt(29, 1)).rejects.toMatchObject(code('ERR_RELEASED'));
    await expect(a.seek(29)).rejects.toMatchObject(code('ERR_RELEASED'));
    expect([a.position, await a.seek(50)]).toEqual([70, 50]);
    b.close();
    a.close();
    expect(await catcher.readAt(60, 40)).toEqual(pattern(40, 60));
    expect(catcher.cursor({ start: 'oldest' }).position).toBe(50);
  });

  test("'unread' with 'fail' does not fail cursors that keep up", async () => {
    const catcher = from(pieces(pattern(100 * KiB), 700), { retain: 'unread', maxBytes: 1000 });
    const [a, b] = await Promise.all([catcher.cursor().bytes(), collect(catcher)]);
    expect([a.equals(pattern(100 * KiB)), b.bytes.equals(a), b.error]).toEqual([true, true, undefined]);
  });

  test("'wait' pauses the source for the slowest cursor", async () => {
    const source = endless(10);
    const catcher = from(source, WINDOW);
    const [fast, slow] = [catcher.cursor(), catcher.cursor()];
    await fast.skip(100);
    const reading = fast.readExactly(5);
    expect(await isPending(reading)).toBe(true);
    expect(source.pulled).toBe(110);
    await slow.skip(5);
    expect(await reading).toEqual(pattern(5, 100));
    expect(thrown(() => fast.readChunkSync())).toMatchObject(code('ERR_WOULD_BLOCK'));
  });

  test("'wait' with retain: 'all' frees only what it must", async () => {
    const catcher = from(pieces(pattern(1000), 30), { whenFull: 'wait', maxBytes: 100 });
    await catcher.cursor().bytes();
    expect(await catcher.cursor({ start: 'oldest' }).bytes()).toEqual(pattern(100, 900));
  });

  test('calls that no cursor could make room for are refused', async () => {
    const catcher = from(endless(10), WINDOW);
    await expect(catcher.load()).rejects.toMatchObject(code('ERR_FULL', { limit: 100 }));
    await expect(catcher.readAt(90, 20)).rejects.toMatchObject(code('ERR_FULL'));
    const cursor = catcher.cursor();
    await expect(catcher.finalize()).rejects.toMatchObject(code('ERR_FULL'));
    await expect(cursor.peek(101)).rejects.toMatchObject(code('ERR_TOO_LONG', { limit: 100 }));
    const loading = catcher.load();
    expect(await cursor.readExactly(100)).toEqual(pattern(100));
    expect(await isPending(loading)).toBe(true);
    cursor.close();
    await expect(loading).rejects.toMatchObject(code('ERR_FULL'));
  });

  test('readAt() can be larger than the window', async () => {
    const catcher = from(pieces(pattern(1000), 7), WINDOW);
    const [range] = await Promise.all([catcher.readAt(150, 700), catcher.cursor().bytes()]);
    expect(range).toEqual(pattern(700, 150));
  });

  test.each([undefined, { signal: new AbortController().signal }])(
    'seeks pass through a window',
    async (options) => {
      const cursor = from(pieces(pattern(10_000), 7), WINDOW).cursor();
      expect(await cursor.skip(5000, options)).toBe(5000);
      expect(await cursor.peek(3)).toEqual(pattern(3, 5000));
      expect(await cursor.seek(-100, 'end', options)).toBe(9900);
      expect(await cursor.bytes()).toEqual(pattern(100, 9900));
    },
  );

  test('a waiting seek holds back only what it needs, unless it may be cancelled', async () => {
    const { catcher, writer } = withWriter(WINDOW);
    const [certain, cancellable] = [catcher.cursor(), catcher.cursor()];
    const controller = new AbortController();
    const seeks = [certain.seek(90), cancellable.seek(90, { signal: controller.signal })];
    await writer.write(pattern(50));
    controller.abort('why');
    await expect(seeks[1]).rejects.toBe('why');
    expect(await cancellable.readExactly(50)).toEqual(pattern(50));
    expect(catcher.oldest).toBe(50);
    await writer.end();
    expect(await seeks[0]).toBe(50);
  });

  test("'drop-oldest' tells an overtaken cursor its exact loss, and it goes on", async () => {
    const { catcher, writer } = withWriter({ whenFull: 'drop-oldest', maxBytes: 100 });
    const cursor = catcher.cursor();
    await writer.write(pattern(30));
    const lent = await cursor.readChunk();
    await writer.write(pattern(970, 30));
    await expect(cursor.readChunk()).rejects.toMatchObject(code('ERR_OVERRUN', { lost: 870 }));
    expect(await cursor.readExactly(100)).toEqual(pattern(100, 900));
    expect(lent).toEqual(pattern(30));
  });

  test("reading ahead under 'drop-oldest' does not overtake the only cursor", async () => {
    const catcher = from(pattern(10_000), { whenFull: 'drop-oldest', maxBytes: 100 });
    expect(await collect(catcher)).toEqual({ bytes: pattern(10_000) });
  });

  test('a lossy cursor is skipped ahead, while a lossless one is waited for', async () => {
    const catcher = from(pieces(pattern(1000), 10), WINDOW);
    const losses = [];
    const lossy = catcher.cursor({ onLoss: (bytes) => losses.push(bytes) });
    expect(await catcher.cursor().bytes()).toEqual(pattern(1000));
    expect(await lossy.bytes()).toEqual(pattern(100, 900));
    expect(losses).toEqual([900]);
  });

  test('text() on a lossy cursor leaves out a character that a gap cuts', async () => {
    const { catcher, writer } = withWriter({ whenFull: 'drop-oldest', maxBytes: 4 });
    const reading = catcher.cursor({ onLoss() {} }).text();
    await writer.write(Buffer.from('a€').subarray(0, 3));
    expect(await isPending(reading)).toBe(true);
    writer.writeSync(Buffer.from('€é€€').subarray(2));
    await writer.end();
    expect(await reading).toBe('a€');
  });

  test('a cursor or handle that outstays gracePeriod is evicted, and frees its slot', async () => {
    const catcher = from(pieces(pattern(1000), 10), { ...WINDOW, gracePeriod: 20, maxCursors: 2 });
    const stalled = catcher.cursor();
    const handle = shared && catcher.share();
    const reading = catcher.cursor().bytes();
    const third = catcher.waitForCursor({ start: 'now', onLoss() {} });
    expect(await reading).toEqual(pattern(1000));
    expect((await third).position).toBeLessThan(1000);
    await expect(stalled.readChunk()).rejects.toMatchObject(code('ERR_EVICTED'));
    if (handle) expect(thrown(() => Catcher.attach(handle).cursor())).toMatchObject(code('ERR_EVICTED'));
  });

  test('a sync reader waits out the grace period', () => {
    const catcher = from(endless(10), { ...WINDOW, gracePeriod: 5 });
    const stalled = catcher.cursor();
    expect(catcher.cursor().skipSync(1000)).toBe(1000);
    expect(thrown(() => stalled.tryReadChunk())).toMatchObject(code('ERR_EVICTED'));
  });

  test('a cursor that is collected stops holding data back', async () => {
    const catcher = from(pieces(pattern(1000), 10), WINDOW);
    const { signal } = new AbortController();
    catcher.cursor({ signal });
    const reading = catcher.cursor().bytes();
    await collectUntil(() => catcher.ended);
    expect(await reading).toEqual(pattern(1000));
  });

  test('maxCursors refuses, and waitForCursor() serves in order', async () => {
    const catcher = from(['x'], { maxCursors: 1 });
    const first = catcher.cursor();
    expect(thrown(() => first.clone())).toMatchObject(code('ERR_TOO_MANY_READERS', { limit: 1 }));
    const [second, third] = [catcher.waitForCursor(), catcher.waitForCursor()];
    expect(String(await catcher.readAt(0, 1))).toBe('x');
    first.close();
    await second;
    expect(await isPending(third)).toBe(true);
    catcher.close();
    await expect(third).rejects.toMatchObject(code('ERR_CLOSED'));
  });
});

test("a 4 MiB 'drop-oldest' window over a child's 200 MiB keeps the exact tail", async () => {
  const catcher = Catcher.from(patternChild(200 * MiB), { whenFull: 'drop-oldest', maxBytes: 4 * MiB });
  expect(await catcher.load()).toBe(200 * MiB);
  expect(catcher.oldest).toBe(196 * MiB);
  expect((await catcher.cursor({ start: 'oldest' }).bytes()).equals(pattern(4 * MiB, 196 * MiB))).toBe(true);
});

test("'unread' lets memory go as a cursor drains a stream that has ended", async () => {
  const catcher = Catcher.from(pieces(Buffer.alloc(8 * MiB), MiB), { retain: 'unread' });
  await catcher.load();
  const cursor = catcher.cursor();
  const first = new WeakRef((await cursor.readChunk()).buffer);
  await cursor.skip(4 * MiB);
  await collectUntil(() => first.deref() === undefined);
  expect(cursor.available).toBeGreaterThan(3 * MiB);
});

test('a grace period keeps the process alive, and an idle catcher does not', () => {
  const printed = runNode(`
    const idle = Catcher.withWriter({ whenFull: 'wait', maxBytes: 1 });
    globalThis.kept = idle.catcher.cursor();
    Catcher.attach(idle.catcher.share()).cursor();
    idle.writer.write('never finishes');
    const catcher = Catcher.from([pattern(50)], { whenFull: 'wait', maxBytes: 10, gracePeriod: 50 });
    globalThis.stalled = catcher.cursor();
    console.log((await catcher.cursor().bytes()).length);`);
  expect(printed).toBe('50');
});
