import { once } from 'node:events';
import { Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { toReadable } from '../../src/adapters/node-stream.js';
import { pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending, until } from '../support/steps.js';
import { manualReader, readerOf } from './readers.js';

const drain = (stream, take, size) => {
  for (let chunk = stream.read(size); chunk !== null; chunk = stream.read(size)) take(chunk);
};

const CONSUMERS = {
  'a slow pipe': (stream, take) =>
    stream.pipe(
      new Writable({
        highWaterMark: 1,
        write(chunk, _, done) {
          take(chunk);
          setImmediate().then(done);
        },
      }),
    ),
  'a slow for await': async (stream, take) => {
    try {
      for await (const chunk of stream) await setImmediate(take(chunk));
    } catch (error) {
      expect(error).toBe(stream.errored);
    }
  },
  "'data'": (stream, take) => stream.on('data', take),
  "'data' with pauses": (stream, take) =>
    stream.on('data', (chunk) => {
      take(chunk);
      stream.pause();
      setImmediate().then(() => stream.resume());
    }),
  'read()': (stream, take) => stream.on('readable', () => drain(stream, take)),
  'a late read()': (stream, take) =>
    stream.on('readable', () => setImmediate().then(() => drain(stream, take))),
  'read(n)': (stream, take) => stream.on('readable', () => drain(stream, take, 700)),
};

async function consume(stream, consumer) {
  const chunks = [];
  const closed = new Promise((resolve) => stream.on('error', () => {}).on('close', resolve));
  consumer(stream, (chunk) => chunks.push(chunk));
  await closed;
  return chunks;
}

describe.each(Object.entries(CONSUMERS))('consumed by %s', (_, consumer) => {
  describe.each([undefined, new Error('broken')])('and ended by %s', (error) => {
    test.each([0, 1, 1400, 100_001])('gives all of %i bytes first', async (length) => {
      const random = seeded(length);
      const reader = readerOf(pattern(length), () => random.int(1, 3000), { error });
      const stream = toReadable(reader);
      expect(Buffer.concat(await consume(stream, consumer)).equals(pattern(length))).toBe(true);
      expect([stream.errored, stream.readableEnded, reader.closed]).toEqual([error ?? null, !error, true]);
    });

    test.each([13, 700, 5000])('gives exact chunks out of pieces of %i', async (size) => {
      const stream = toReadable(readerOf(pattern(3600), size, { error }), { chunkSize: 700 });
      const chunks = await consume(stream, consumer);
      expect(chunks.map((chunk) => chunk.length)).toEqual([700, 700, 700, 700, 700, 100]);
      expect(Buffer.concat(chunks).equals(pattern(3600))).toBe(true);
      expect(stream.errored).toBe(error ?? null);
    });
  });
});

test('a failure that comes while read(n) waits for more gives it the rest', async () => {
  const reader = manualReader();
  reader.give('abc');
  const stream = toReadable(reader);
  const chunks = consume(stream, CONSUMERS['read(n)']);
  expect(await isPending(chunks)).toBe(true);
  reader.fail(new Error('broken'));
  expect((await chunks).join()).toBe('abc');
  expect(stream.errored.message).toBe('broken');
});

test('setEncoding decodes across exact chunks', async () => {
  const stream = toReadable(readerOf(Buffer.from('a€😀z'), 99), { chunkSize: 1 }).setEncoding('utf8');
  expect(await stream.toArray()).toEqual(['a', '€', '😀', 'z']);
});

test('nothing is read until it is consumed, and destroy closes the reader', async () => {
  const reader = manualReader();
  const stream = toReadable(reader);
  await setImmediate();
  expect(reader.reads).toBe(0);
  stream.resume();
  await until(() => reader.reads === 1);
  await once(stream.destroy(), 'close');
  await setImmediate();
  expect([reader.closed, stream.errored]).toEqual([true, null]);
});

test('bad options are refused', () => {
  expect(() => toReadable(manualReader(), { chunkSize: 0 })).toThrow(/chunkSize must be/);
  expect(() => toReadable(manualReader(), { size: 1 })).toThrow(/Unknown option 'size'/);
});
