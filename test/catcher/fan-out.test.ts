import { getEventListeners, once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect, pattern, pieces } from '../support/bytes.js';
import { isPending, thrown, until } from '../support/steps.js';
import { code, endless, KiB, MiB, node, patternChild } from './support.js';

describe('independent cursors', () => {
  test.each([{}, { whenFull: 'spill', maxBytes: MiB }])(
    'one finishes before the other starts: %o',
    async (options) => {
      const data = pattern(10 * MiB);
      using catcher = Catcher.from(Readable.from(pieces(data, 64 * KiB)), options);
      const [a, b] = [catcher.cursor(), catcher.cursor()];
      expect((await a.bytes()).equals(data)).toBe(true);
      expect((await b.bytes()).equals(data)).toBe(true);
    },
  );

  test('idle and closed cursors do not hold up another', async () => {
    const catcher = Catcher.from(Readable.from(['a', 'b', 'c']));
    const [used, closed, idle] = [catcher.cursor(), catcher.cursor(), catcher.cursor()];
    expect(String(await used.readExactly(1))).toBe('a');
    closed.close();
    closed.close();
    await expect(closed.readChunk()).rejects.toMatchObject(code('ERR_CLOSED'));
    expect(await idle.text()).toBe('abc');
  });

  test('one write wakes every waiting cursor, and so does the end', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const cursors = Array.from({ length: 20 }, () => catcher.cursor());
    const first = Promise.all(cursors.map((cursor) => cursor.readChunk()));
    const second = Promise.all(cursors.map((cursor) => cursor.readChunk()));
    expect(await isPending(first)).toBe(true);
    writer.tryWrite('x');
    expect((await first).join('')).toBe('x'.repeat(20));
    expect(await isPending(second)).toBe(true);
    await writer.end();
    expect(await second).toEqual(Array(20).fill(null));
  });

  test('small chunks that follow each other at once arrive together, without a turn of the event loop', async () => {
    const { catcher, writer } = Catcher.withWriter();
    let chunk = Buffer.alloc(0);
    catcher
      .cursor()
      .readChunk()
      .then((first) => {
        chunk = first;
      });
    for (const piece of pieces(pattern(100), 1)) await writer.write(piece);
    for (let turn = 0; turn < 20; turn++) await null;
    expect(chunk).toEqual(pattern(100));
    await writer.end();
  });

  test('a borrower cannot detach the stored bytes', async () => {
    const data = pattern(100 * KiB);
    const catcher = Catcher.from([data]);
    const chunk = await catcher.cursor().readChunk();
    const { port1 } = new MessageChannel();
    // Node 20 copies instead of transferring, and later versions throw.
    try {
      port1.postMessage(chunk, [chunk.buffer]);
    } catch {}
    port1.close();
    expect((await catcher.cursor().bytes()).equals(data)).toBe(true);
  });
});

describe('failures', () => {
  function* failing(thrown) {
    yield pattern(100);
    throw thrown;
  }

  test('current and later cursors get the data, and then the very error', async () => {
    const failure = new Error('broken');
    const catcher = Catcher.from(failing(failure));
    const early = await collect(catcher);
    for (const { bytes, error } of [early, await collect(catcher)]) {
      expect(bytes).toEqual(pattern(100));
      expect(error).toBe(failure);
    }
    await expect(catcher.load()).rejects.toBe(failure);
    await expect(catcher.readAt(90, 20)).rejects.toBe(failure);
    await expect(catcher.cursor().peek(101)).rejects.toBe(failure);
    await expect(catcher.cursor().seek(0, 'end')).rejects.toBe(failure);
    expect(await catcher.cursor({ length: 100 }).bytes()).toEqual(pattern(100));
  });

  test.each([undefined, null, 0, '', false])('throwing %o is not a clean end', async (value) => {
    const { error } = await collect(Catcher.from(failing(value)));
    expect(error).toMatchObject(code('ERR_SOURCE_FAILED', { cause: value }));
  });

  test('maxBytes stores what fits, cancels the source and fails', async () => {
    const source = endless(64);
    const { bytes, error } = await collect(Catcher.from(source, { maxBytes: 100 }));
    expect(bytes).toEqual(pattern(100));
    expect(error).toMatchObject(code('ERR_FULL', { limit: 100 }));
    expect(source.cancelled).toBe(1);
  });

  test('an exact fit is not full', async () => {
    expect(await Catcher.from(pieces(pattern(100), 30), { maxBytes: 100 }).load()).toBe(100);
  });

  test('the signal option fails the stream, and stops listening at the end', async () => {
    const controller = new AbortController();
    const source = endless(10);
    const catcher = Catcher.from(source, { signal: controller.signal, readAhead: 0 });
    await Catcher.from(['done'], { signal: controller.signal }).load();
    await catcher.readAt(0, 10);
    controller.abort();
    expect(await collect(catcher)).toEqual({ bytes: pattern(10), error: controller.signal.reason });
    expect(source.cancelled).toBe(1);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    await expect(Catcher.from(['x'], { signal: controller.signal }).load()).rejects.toBe(
      controller.signal.reason,
    );
  });

  test('a source may abort its own catcher', async () => {
    let finished = false;
    const catcher = Catcher.from(
      (function* () {
        try {
          yield 'a';
          catcher.abort(new Error('enough'));
          yield 'b';
        } finally {
          finished = true;
        }
      })(),
    );
    const { bytes, error } = await collect(catcher);
    expect([String(bytes), error.message, finished]).toEqual(['a', 'enough', true]);
  });
});

describe('call order and cancelling', () => {
  test('reads issued before any data settle in order, with consecutive bytes', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const cursor = catcher.cursor();
    const settled = [];
    const into = Buffer.alloc(2);
    const calls = [cursor.readExactly(3), cursor.read(into), cursor.skip(1), cursor.readChunk()];
    for (const [index, call] of calls.entries()) call.then(() => settled.push(index));
    expect(thrown(() => cursor.readSync(into))).toMatchObject(code('ERR_WOULD_BLOCK'));
    writer.tryWrite('abcdefgh');
    expect(cursor.tryReadChunk()).toBeUndefined();
    expect((await Promise.all(calls)).map(String)).toEqual(['abc', '2', '1', 'gh']);
    expect([String(into), settled]).toEqual(['de', [0, 1, 2, 3]]);
  });

  test('an abort rejects only its own read, which consumes nothing', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const cursor = catcher.cursor();
    const controller = new AbortController();
    await writer.write('ab');
    const aborted = cursor.readExactly(3, { signal: controller.signal });
    const next = cursor.readChunk();
    controller.abort('why');
    await expect(aborted).rejects.toBe('why');
    expect(String(await next)).toBe('ab');
  });

  test('aborting a call that consumes the cursor closes it', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const controller = new AbortController();
    const { signal } = controller;
    const calls = [catcher.cursor().bytes({ signal }), catcher.cursor().text({ signal })];
    calls.push(catcher.cursor().lines({ signal }).next(), catcher.cursor({ signal }).readChunk());
    controller.abort('why');
    expect(await Promise.allSettled(calls)).toEqual(Array(4).fill({ status: 'rejected', reason: 'why' }));
    expect(catcher.stats().cursors).toBe(0);
    await writer.end();
  });

  test('an invalid or aborted signal leaves no cursor behind', () => {
    const catcher = Catcher.from(['x']);
    expect(() => catcher.cursor({ signal: {} })).toThrow(TypeError);
    expect(thrown(() => catcher.cursor({ signal: AbortSignal.abort('why') }))).toBe('why');
    expect(catcher.stats().cursors).toBe(0);
  });

  test("an iterator's return() does not wait for its next()", async () => {
    const { catcher, writer } = Catcher.withWriter();
    const iterator = catcher[Symbol.asyncIterator]();
    const next = iterator.next();
    await iterator.return();
    expect(await next).toEqual({ value: undefined, done: true });
    expect(catcher.stats().cursors).toBe(0);
    await writer.end();
  });

  test('loading an endless sync source lets timers fire, and stops when aborted', async () => {
    const source = endless(KiB);
    const catcher = Catcher.from(source, { whenFull: 'drop-oldest', maxBytes: 64 * KiB });
    await expect(catcher.load({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    const { pulled } = source;
    await setTimeout(20);
    expect(source.pulled - pulled).toBeLessThanOrEqual(128 * KiB);
  });
});

describe('closing', () => {
  test('close() cancels the source once and rejects waiting reads; the last cursor does not', async () => {
    let cancelled = 0;
    const catcher = Catcher.from(new ReadableStream({ cancel: () => void cancelled++ }));
    catcher.cursor().close();
    const waiting = [catcher.cursor().readChunk(), catcher.load(), catcher.readAt(0, 1), catcher.finalize()];
    expect(await isPending(Promise.race(waiting))).toBe(true);
    expect(cancelled).toBe(0);
    catcher.close();
    catcher.close();
    for (const { reason } of await Promise.allSettled(waiting))
      expect(reason).toMatchObject(code('ERR_CLOSED'));
    expect(cancelled).toBe(1);
    expect(thrown(() => catcher.cursor())).toMatchObject(code('ERR_CLOSED'));
    expect(catcher.stats()).toEqual({ memoryBytes: 0, diskBytes: 0, cursors: 0 });
  });

  test('closeWhenIdle() refuses new cursors, and serves the open ones to their end', async () => {
    const catcher = Catcher.from(pieces(pattern(MiB), KiB));
    const cursor = catcher.cursor();
    const closing = catcher.closeWhenIdle();
    expect(thrown(() => cursor.clone())).toMatchObject(code('ERR_CLOSED'));
    expect(await isPending(closing)).toBe(true);
    expect((await cursor.bytes()).equals(pattern(MiB))).toBe(true);
    await closing;
    await expect(catcher.readAt(0, 1)).rejects.toMatchObject(code('ERR_CLOSED'));
  });

  test('closeWhenIdle() refuses an unended writer, whose cursors drain first', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const cursor = catcher.cursor();
    await writer.write('kept');
    const closing = catcher.closeWhenIdle();
    await expect(writer.write('late')).rejects.toMatchObject(code('ERR_CLOSED'));
    expect(await collect(cursor)).toMatchObject({ bytes: Buffer.from('kept'), error: code('ERR_CLOSED') });
    await closing;
  });

  test('an unopened handle does not hold up closeWhenIdle()', async () => {
    const catcher = Catcher.from(pieces(pattern(1000), 10), { whenFull: 'wait', maxBytes: 100 });
    catcher.share();
    const [bytes] = await Promise.all([catcher.cursor().bytes(), catcher.closeWhenIdle()]);
    expect(bytes).toEqual(pattern(1000));
  });

  test('an aborted closeWhenIdle() closes at once', async () => {
    const catcher = Catcher.from(['x']);
    const cursor = catcher.cursor();
    await expect(catcher.closeWhenIdle({ signal: AbortSignal.abort('why') })).rejects.toBe('why');
    await expect(cursor.readChunk()).rejects.toMatchObject(code('ERR_CLOSED'));
  });
});

describe('demand', () => {
  test('nothing is pulled before a read, and no more than readAhead after', async () => {
    const source = endless(100);
    const cursor = Catcher.from(source, { readAhead: 1000 }).cursor();
    await setTimeout(1);
    expect(source.pulled).toBe(0);
    await cursor.readExactly(250);
    await setTimeout(1);
    expect(source.pulled).toBe(1300);
  });

  test('an empty try read counts as demand', async () => {
    const catcher = Catcher.from(Readable.from(['x']));
    const cursor = catcher.cursor();
    cursor.tryReadChunk();
    await until(() => catcher.ended);
    expect(catcher.length).toBe(1);
  });

  test('stored bytes are read while a pull is in flight, and pulls never overlap', async () => {
    let pulls = 0;
    const catcher = Catcher.from((into) => (pulls++ === 0 ? into.fill(7, 0, 4) && 4 : new Promise(() => {})));
    const waiting = catcher.cursor({ start: 4 }).readChunk();
    expect(await isPending(waiting)).toBe(true);
    expect(catcher.cursor().readExactlySync(4)).toEqual(Buffer.alloc(4, 7));
    expect(await isPending(catcher.readAt(10, 1))).toBe(true);
    expect(pulls).toBe(2);
  });

  test('a slow sync source keeps no sync call from its bytes or its timeout', () => {
    const catcher = Catcher.from(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5) && 1);
    expect(catcher.cursor().readChunkSync()).toHaveLength(1);
    expect(thrown(() => catcher.readAtSync(0, MiB, { timeout: 20 }))).toMatchObject(code('ERR_TIMEOUT'));
    catcher.close();
  });

  test('a sync source serves sync reads, and an async one refuses them', () => {
    expect(Catcher.from(pieces(pattern(MiB), 7)).readAtSync(MiB - 3, 9)).toEqual(pattern(3, MiB - 3));
    const cursor = Catcher.from(new ReadableStream()).cursor();
    expect(thrown(() => cursor.readChunkSync())).toMatchObject(code('ERR_WOULD_BLOCK'));
  });
});

describe('a child process', () => {
  test('keeps its output for a cursor that opens after it has exited', async () => {
    const child = node('console.log("early")');
    const catcher = Catcher.from(child, { readAhead: 0 });
    await once(child, 'exit');
    await setTimeout(200);
    expect(await catcher.cursor().text()).toBe('early\n');
  });

  test('is not held up by an unread catcher on its stderr', async () => {
    const child = node('process.stderr.write(pattern(3e6), () => console.log("done"))');
    const [stdout, stderr] = [Catcher.from(child), Catcher.from(child.stderr)];
    expect(await stdout.cursor().text()).toBe('done\n');
    expect((await stderr.cursor().bytes()).equals(pattern(3e6))).toBe(true);
  });

  test('runs to its end with no cursor', async () => {
    const child = patternChild(10 * MiB);
    const catcher = Catcher.from(child);
    expect(await once(child, 'close')).toEqual([0, null]);
    expect(catcher.length).toBe(10 * MiB);
  });

  test('feeds an iterator, a Readable and bytes() together', async () => {
    const catcher = Catcher.from(patternChild(3 * MiB));
    const iterated = collect(catcher).then(({ bytes }) => bytes);
    const results = await Promise.all([
      iterated,
      buffer(catcher.cursor().toReadable()),
      catcher.cursor().bytes(),
    ]);
    expect(results.map((bytes) => bytes.equals(pattern(3 * MiB)))).toEqual([true, true, true]);
  });
});
