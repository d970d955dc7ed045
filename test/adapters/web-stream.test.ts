import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { toWebStream } from '../../src/adapters/web-stream.js';
import { collect, pattern } from '../support/bytes.js';
import { until } from '../support/steps.js';
import { manualReader, readerOf } from './readers.js';

const error = new Error('broken');

async function* readInto(stream, size, options) {
  const reader = stream.getReader({ mode: 'byob' });
  for (let done = false; !done; ) {
    const result = await reader.read(new Uint8Array(size), options);
    done = result.done;
    yield result.value;
  }
}

test('shared memory is copied into bounded pieces that the consumer owns', async () => {
  const shared = Buffer.from(new SharedArrayBuffer(200_000));
  shared.set(pattern(200_000));
  const reader = readerOf(shared, 199_990);
  const chunks = [];
  for await (const chunk of toWebStream(reader)) chunks.push(chunk);
  for (const chunk of chunks) {
    expect(chunk.buffer).toBeInstanceOf(ArrayBuffer);
    expect(chunk.buffer.byteLength).toBe(chunk.length);
    expect(chunk.length).toBeLessThanOrEqual(65_536);
  }
  expect(Buffer.concat(chunks).equals(shared)).toBe(true);
  expect(reader.closed).toBe(true);
});

test.each([undefined, error])('default and BYOB readers get every byte, and then %s', async (error) => {
  for (const read of [(stream) => stream, (stream) => readInto(stream, 77)]) {
    const reader = readerOf(pattern(5000), 300, { error });
    expect(await collect(read(toWebStream(reader)))).toEqual({ bytes: pattern(5000), error });
    expect(reader.closed).toBe(true);
  }
});

test('a BYOB read with min is filled, and short only at the end', async () => {
  const lengths = [];
  for await (const chunk of readInto(toWebStream(readerOf(pattern(250), 7)), 100, { min: 100 })) {
    lengths.push(chunk.length);
  }
  expect(lengths).toEqual([100, 100, 50]);
});

test('overlapping BYOB reads all settle at the end', async () => {
  const reader = toWebStream(readerOf(pattern(3), 3)).getReader({ mode: 'byob' });
  const results = await Promise.all([1, 2, 3, 4].map(() => reader.read(new Uint8Array(2))));
  expect(results.map(({ value, done }) => [value.length, done]).join(' ')).toBe(
    '2,false 1,false 0,true 0,true',
  );
});

test.each([undefined, 'byob'])(
  'bytes pulled for a released %s reader come before the failure',
  async (mode) => {
    const source = manualReader();
    const stream = toWebStream(source);
    const first = stream.getReader({ mode });
    const abandoned = first.read(new Uint8Array(2));
    await until(() => source.reads === 1);
    first.releaseLock();
    await expect(abandoned).rejects.toThrow();
    const collected = collect(stream);
    source.give('abcde');
    source.fail(error);
    expect(await collected).toEqual({ bytes: Buffer.from('abcde'), error });
  },
);

test('nothing is pulled while unread, and cancel closes the reader', async () => {
  const source = manualReader();
  const reader = toWebStream(source).getReader();
  await setImmediate();
  expect(source.reads).toBe(0);
  const waiting = reader.read();
  await until(() => source.reads === 1);
  await reader.cancel();
  expect([(await waiting).done, source.closed]).toEqual([true, true]);
});
