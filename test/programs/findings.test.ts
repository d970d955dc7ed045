import { Catcher } from 'bytecatcher';
import { expect, test, vi } from 'vitest';
import { isPending, thrown } from '../support/steps.js';

// The smallest form of each fault that a random program has found.

test('a sync read that an idle cursor holds up throws, and does not spin', () => {
  using catcher = Catcher.from(Buffer.alloc(100), { whenFull: 'wait', maxBytes: 10 });
  using _idle = catcher.cursor();
  using ahead = catcher.cursor({ start: 50 });
  expect(thrown(() => ahead.readChunkSync({ timeout: 5000 })).code).toBe('ERR_WOULD_BLOCK');
});

test('a first cursor that opens past the mark lets a waiting write go on', async () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 4 });
  const writing = writer.write('abcdef');
  expect(await isPending(writing)).toBe(true);
  using _cursor = catcher.cursor({ start: 'now' });
  expect(await isPending(writing)).toBe(false);
});

test('an end that is aborted behind a waiting write leaves the writer usable', async () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 4 });
  const controller = new AbortController();
  writer.write('abcdef');
  const ending = writer.end({ signal: controller.signal });
  controller.abort();
  await expect(ending).rejects.toBe(controller.signal.reason);
  const [text] = await Promise.all([catcher.cursor().text(), writer.write('g'), writer.end()]);
  expect(text).toBe('abcdefg');
});

test('aborting the signal of an end that has failed does not reopen the writer', async () => {
  const { catcher, writer } = Catcher.withWriter();
  const controller = new AbortController();
  catcher.abort(new Error('stop'));
  await expect(writer.end({ signal: controller.signal })).rejects.toThrow('stop');
  controller.abort();
  expect(thrown(() => writer.tryWrite('a')).code).toBe('ERR_CLOSED');
});

test('a cursor that is refused does not move the mark back', () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 4 });
  writer.writeSync('abcd');
  catcher.cursor({ start: 'now' }).close();
  writer.writeSync('e');
  expect(thrown(() => catcher.cursor()).code).toBe('ERR_RELEASED');
  expect(writer.tryWrite('fgh')).toBe(true);
});

test('a sync read does not wait for a write that only the event loop can resume', async () => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 4 });
  catcher.release(catcher.share());
  using cursor = catcher.cursor();
  writer.writeSync('abcd');
  const writing = writer.write('e', { signal: new AbortController().signal });
  cursor.skipSync(4);
  expect(thrown(() => cursor.readChunkSync({ timeout: 5000 })).code).toBe('ERR_WOULD_BLOCK');
  await writing;
});

test('a seek that a close overtakes reports the close', async () => {
  function* source() {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    yield 'abcd';
    catcher.close();
  }
  // With the clock stopped, one step of the filler takes in both the bytes and the close, however slow it is.
  // The library keeps the clock that it finds as it loads, so it is loaded anew.
  using _clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  vi.resetModules();
  const catcher = (await import('../../src/index.js')).Catcher.from(source());
  expect(thrown(() => catcher.cursor().seekSync(2)).code).toBe('ERR_CLOSED');
});

test('an empty cursor that lies ahead waits for the target of a seek', async () => {
  const { catcher, writer } = Catcher.withWriter();
  writer.writeSync('ab');
  const seeking = catcher.cursor({ start: 4, length: 0 }).seek(3);
  writer.writeSync('cd');
  expect(await seeking).toBe(3);
});

test.each([
  ['gives up', (cursor) => thrown(() => cursor.peekSync(8))],
  ['is closed', (cursor) => Promise.allSettled([cursor.peek(8), cursor.close()])],
])('after a peek %s, a write that does not fit can still be aborted', async (_, peek) => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 8 });
  const controller = new AbortController();
  using cursor = catcher.cursor();
  writer.writeSync('abcd');
  await peek(cursor);
  const writing = writer.write('efghij', { signal: controller.signal });
  controller.abort();
  expect(catcher.length).toBe(4);
  await expect(writing).rejects.toBe(controller.signal.reason);
});

test.each([
  ['closed with its attached catcher', ({ attached }) => attached.close()],
  ['released', ({ catcher, handle }) => catcher.release(handle)],
])('after a peeking cursor is %s, a write that does not fit can still be aborted', async (_, remove) => {
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 8 });
  const controller = new AbortController();
  const handle = catcher.share();
  const attached = Catcher.attach(handle);
  using _idle = catcher.cursor();
  writer.writeSync('abcd');
  const peeking = attached.cursor().peek(8);
  remove({ catcher, handle, attached });
  const writing = writer.write('efghij', { signal: controller.signal });
  controller.abort();
  expect(catcher.length).toBe(4);
  await Promise.all([
    expect(writing).rejects.toBe(controller.signal.reason),
    expect(peeking).rejects.toMatchObject({ code: 'ERR_CLOSED' }),
  ]);
});
