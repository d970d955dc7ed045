import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { collect, pattern, pieces } from '../../support/bytes.js';
import { collectUntil, isPending, thrown } from '../../support/steps.js';
import { code, KiB, MiB } from '../support.js';

const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 10 };

test('a writer may reuse its buffer', async () => {
  const { catcher, writer } = Catcher.withWriter();
  const buffer = Buffer.alloc(64 * KiB);
  await writer.write(buffer.fill(1));
  writer.writeSync(buffer.fill(2));
  expect(writer.tryWrite(buffer.fill(3))).toBe(true);
  buffer.fill(4);
  await writer.write('');
  await writer.end();
  const expected = Buffer.concat([1, 2, 3].map((value) => Buffer.alloc(64 * KiB, value)));
  expect((await catcher.cursor().bytes()).equals(expected)).toBe(true);
});

test('after end(), writes are refused and another end() is harmless', async () => {
  const { catcher, writer } = Catcher.withWriter();
  await Promise.all([writer.write('a'), writer.end(), writer.end()]);
  await expect(writer.write('b')).rejects.toMatchObject(code('ERR_CLOSED'));
  writer[Symbol.dispose]();
  writer.abort(new Error('too late'));
  expect(await catcher.cursor().text()).toBe('a');
});

test('a writer that is disposed or collected before end() fails the stream', async () => {
  const disposed = Catcher.withWriter();
  disposed.writer.tryWrite('a');
  disposed.writer[Symbol.dispose]();
  const dropped = (({ catcher, writer }) => writer.tryWrite('a') && catcher)(Catcher.withWriter());
  await collectUntil(() => dropped.ended);
  for (const catcher of [disposed.catcher, dropped]) {
    expect(await collect(catcher)).toMatchObject({
      bytes: Buffer.from('a'),
      error: code('ERR_SOURCE_FAILED'),
    });
  }
});

test('a write past maxBytes stores what fits and fails', async () => {
  const { catcher, writer } = Catcher.withWriter({ maxBytes: 4 });
  await expect(writer.write('abcdef')).rejects.toMatchObject(code('ERR_FULL'));
  expect(await collect(catcher)).toMatchObject({ bytes: Buffer.from('abcd'), error: code('ERR_FULL') });
});

test('a full window holds writes back until exactly enough is read', async () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  await writer.write('0123456789');
  const writing = writer.write('abc');
  await cursor.skip(2);
  expect(await isPending(writing)).toBe(true);
  await cursor.skip(1);
  await writing;
  expect(String(await cursor.readExactly(10))).toBe('3456789abc');
});

test('tryWrite is all or nothing', () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  expect([writer.tryWrite('012345'), writer.tryWrite('abcde'), catcher.length]).toEqual([true, false, 6]);
  expect(thrown(() => writer.tryWrite('x'.repeat(11)))).toMatchObject(code('ERR_TOO_LONG', { limit: 10 }));
  cursor.skipSync(1);
  expect(writer.tryWrite('abcde')).toBe(true);
});

test('an aborted write stores nothing, unless it is larger than the buffer and has begun', async () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  await writer.write('012345');
  const [first, second] = [new AbortController(), new AbortController()];
  const small = writer.write('abcde', { signal: first.signal });
  first.abort('why');
  await expect(small).rejects.toBe('why');
  const large = writer.write('ABCDEFGHIJKL', { signal: second.signal });
  second.abort();
  const [text] = await Promise.all([cursor.text(), large, writer.end()]);
  expect(text).toBe('012345ABCDEFGHIJKL');
});

test('a cancellable write does not deadlock with a reader that needs part of it', async () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  await writer.write('012345');
  const writing = writer.write('abcde', { signal: new AbortController().signal });
  expect(String(await cursor.readExactly(8))).toBe('012345ab');
  await writing;
});

test('a sync write that only this thread could make room for is refused whole', () => {
  for (const shared of [false, true]) {
    const { catcher, writer } = Catcher.withWriter(WINDOW);
    const cursor = catcher.cursor();
    if (shared) catcher.release(catcher.share());
    writer.writeSync('012345');
    expect(thrown(() => writer.writeSync('abcde'))).toMatchObject(code('ERR_WOULD_BLOCK'));
    expect(cursor.available).toBe(6);
  }
});

test('a sync write is refused behind a pending readAt(), which no grace period evicts', async () => {
  for (const shared of [false, true]) {
    const { catcher, writer } = Catcher.withWriter({ ...WINDOW, gracePeriod: 1 });
    if (shared) catcher.release(catcher.share());
    using _ahead = catcher.cursor({ start: 100 });
    const reading = catcher.readAt(0, 30);
    expect(thrown(() => writer.writeSync(pattern(30)))).toMatchObject(code('ERR_WOULD_BLOCK'));
    await writer.write(pattern(30));
    expect(await reading).toEqual(pattern(30));
  }
});

test('a sync write times out behind another thread, with nothing stored', () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  catcher.share();
  writer.writeSync('012345');
  expect(thrown(() => writer.writeSync('abcde', { timeout: 5 }))).toMatchObject(code('ERR_TIMEOUT'));
  expect(catcher.length).toBe(6);
});

test('closing or aborting rejects a waiting write', async () => {
  const reason = new Error('stop');
  const [closed, aborted] = [Catcher.withWriter(WINDOW), Catcher.withWriter(WINDOW)];
  const writes = [closed, aborted].map(({ writer }) => writer.write('x'.repeat(11)));
  closed.catcher.close();
  aborted.catcher.abort(reason);
  expect(await Promise.allSettled(writes)).toMatchObject([{ reason: code('ERR_CLOSED') }, { reason }]);
});

test('toWritable() carries backpressure, the end and a failure', async () => {
  const good = Catcher.withWriter({ ...WINDOW, maxBytes: KiB });
  const reading = good.catcher.cursor().bytes();
  await pipeline(Readable.from(pieces(pattern(MiB), 5000)), good.writer.toWritable());
  expect((await reading).equals(pattern(MiB))).toBe(true);

  const bad = Catcher.withWriter();
  const failure = new Error('upstream');
  await pipeline(
    new Readable({
      read() {
        this.destroy(failure);
      },
    }),
    bad.writer.toWritable(),
  ).catch(() => {});
  await expect(bad.catcher.load()).rejects.toBe(failure);
});
