import { once } from 'node:events';
import { PassThrough, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { job, KiB, runNode } from '../catcher/support.js';
import { pattern } from '../support/bytes.js';
import { isPending } from '../support/steps.js';

const STALLED = {
  'a Readable': (cursor) => pipeline(cursor.toReadable(), new Writable({ write() {} })),
  'a web stream': (cursor) => cursor.toWebStream().getReader().closed,
};

describe.each(Object.entries(STALLED))('%s that nobody reads is stopped', (_, stall) => {
  test.each([
    ["its catcher's close", ({ catcher }) => catcher.close(), 'ERR_CLOSED'],
    ["its cursor's close", ({ cursor }) => cursor.close(), 'ERR_CLOSED'],
    ['its eviction', ({ writer }) => writer.write(pattern(512 * KiB)), 'ERR_EVICTED'],
  ])('by %s', async (_, stop, code) => {
    const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 512 * KiB, gracePeriod: 1 });
    writer.writeSync(pattern(512 * KiB));
    const ahead = catcher.cursor({ start: 1024 * KiB });
    const cursor = catcher.cursor();
    const stopped = stall(cursor);
    expect(await isPending(stopped)).toBe(true);
    stop({ catcher, cursor, writer });
    await expect(stopped).rejects.toMatchObject({ code });
    ahead.close();
  });
});

test("a worker's stalled stream is stopped by the owner's close", async () => {
  const catcher = Catcher.from(pattern(512 * KiB));
  const { worker, result } = job('pipeToStalled', catcher.share());
  await once(worker, 'message');
  catcher.close();
  expect(await result).toBe('ERR_CLOSED');
});

test('closing a cursor whose Readable was piped and left is no uncaught error', () => {
  const program = `const { PassThrough } = await import('node:stream');
    const cursor = Catcher.from(new PassThrough()).cursor();
    const readable = cursor.toReadable();
    readable.pipe(new PassThrough()).destroy();
    readable.on('close', () => console.log(readable.errored.code));
    setImmediate(() => cursor.close());`;
  expect(runNode(program)).toBe('ERR_CLOSED');
});

test("a source's failure is emitted all the same", async () => {
  const source = new PassThrough();
  const readable = Catcher.from(source).cursor().toReadable().resume();
  source.destroy(new Error('broken'));
  expect((await once(readable, 'error'))[0].message).toBe('broken');
});

test('a web stream takes a chunkSize, and no unknown option', async () => {
  const catcher = Catcher.from(['abcde']);
  const chunks = [];
  for await (const chunk of catcher.cursor().toWebStream({ chunkSize: 2 }))
    chunks.push(`${Buffer.from(chunk)}`);
  expect(chunks).toEqual(['ab', 'cd', 'e']);
  expect(() => catcher.cursor().toWebStream({ size: 2 })).toThrow("Unknown option 'size'");
});
