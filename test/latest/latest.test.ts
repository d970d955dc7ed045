import { once } from 'node:events';
import { Latest } from 'bytecatcher/latest';
import { expect, test } from 'vitest';
import { MAX_NUMBERED, numbered, numberOf } from '../channel/numbered.js';
import { seeded } from '../support/random.js';
import { collectUntil, isPending, thrown, until } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import { publishNumbers } from './jobs.js';

const JOBS = new URL('./jobs.js', import.meta.url);

function open(options = {}) {
  const latest = Latest.create({ maxItemBytes: MAX_NUMBERED, ...options });
  return { latest, writer: latest.writer(), reader: latest.reader() };
}

test('current repeats the newest value, and next gives only an unseen one', async () => {
  const { latest, writer, reader } = open();
  expect(reader.current()).toBe(undefined);
  publishNumbers(writer, 1, 3);
  const third = { value: numbered(3), version: 3 };
  expect(reader.current()).toEqual(third);
  expect(reader.current()).toEqual(third);
  expect(reader.tryNext()).toBe(undefined);
  await writer.end();
  expect(reader.current()).toEqual(third);
  const late = latest.reader();
  expect([await late.next(), await late.next()]).toEqual([third, null]);
});

test('after a failure, current gives the last value once and then throws', () => {
  const { writer, reader } = open();
  writer.publish(numbered(1));
  writer.abort(new Error('broken'));
  expect(reader.current().version).toBe(1);
  expect(() => reader.current()).toThrow('broken');
});

test('versions only rise, and a refused one changes nothing', () => {
  const { writer, reader } = open();
  expect(writer.publish(numbered(0), 0)).toBe(0);
  expect(writer.publish(numbered(1), 2 ** 32 - 1)).toBe(2 ** 32 - 1);
  expect(writer.publish(numbered(2))).toBe(2 ** 32);
  for (const version of [2 ** 32, 5, -1, 2 ** 40 + 0.5, Number.NaN]) {
    expect(() => writer.publish(numbered(3), version)).toThrow(RangeError);
  }
  expect(() => writer.publish(numbered(3), '9')).toThrow(TypeError);
  expect(reader.current()).toEqual({ value: numbered(2), version: 2 ** 32 });
  writer.publish(numbered(4), Number.MAX_SAFE_INTEGER);
  expect(() => writer.publish(numbered(5))).toThrow(RangeError);
});

test('reserved bytes are hidden until a valid commit', () => {
  const { writer, reader } = open();
  expect(() => writer.commit(1)).toThrow(/reserve\(\) first/);
  const space = writer.reserve();
  expect(space.length).toBe(MAX_NUMBERED);
  space.write('ready');
  expect(thrown(() => writer.commit(65))).toMatchObject({ code: 'ERR_TOO_LONG', limit: 64 });
  expect(() => writer.commit(-1)).toThrow(RangeError);
  expect(reader.current()).toBe(undefined);
  expect(writer.commit(5, 7)).toBe(7);
  expect(reader.current()).toEqual({ value: Buffer.from('ready'), version: 7 });
  expect(() => writer.commit(5)).toThrow(TypeError);
  writer.reserve();
  writer.publish(numbered(1));
  expect(() => writer.commit(5)).toThrow(TypeError);
  expect(() => open({ codec: 'structured' }).writer.reserve()).toThrow(/Use publish/);
});

test.each([64, 100_000])(
  'the writer goes on while every reader holds another value (%i bytes)',
  (maxItemBytes) => {
    const latest = Latest.create({ maxItemBytes });
    const writer = latest.writer();
    const held = Array.from({ length: 16 }, (_, index) => {
      writer.publish(numbered(index + 1));
      return latest.reader().current();
    });
    publishNumbers(writer, 17, 200);
    expect(held.map(({ value }) => numberOf(value))).toEqual(held.map(({ version }) => version));
  },
);

test('a lent value outlives the last reference to its reader', async () => {
  const latest = Latest.create({ maxItemBytes: MAX_NUMBERED });
  const writer = latest.writer();
  writer.publish(numbered(1));
  const { value } = latest.reader().current();
  let rounds = 0;
  await collectUntil(() => ++rounds > 3);
  publishNumbers(writer, 2, 100);
  expect(numberOf(value)).toBe(1);
});

test('overlapping calls cannot spoil one another', async () => {
  const { writer, reader } = open({ maxReaders: 1 });
  const [first, second] = [reader.next(), reader.next()];
  writer.publish(numbered(1));
  const peeked = reader.current();
  expect(await isPending(second)).toBe(true);
  writer.publish(numbered(2));
  await second;
  publishNumbers(writer, 3, 20);
  expect([peeked, await first, await second].map(({ value }) => numberOf(value))).toEqual([1, 1, 2]);
});

test('a released reader cannot move the pin of the next reader in its slot', () => {
  const latest = Latest.create({ maxItemBytes: MAX_NUMBERED, maxReaders: 1 });
  const writer = latest.writer();
  const handle = latest.share();
  const stale = Latest.attach(handle).reader();
  writer.publish(numbered(1));
  stale.current();
  latest.release(handle);
  const { value } = latest.reader().current();
  writer.publish(numbered(2));
  expect(() => stale.current()).toThrow(/released/);
  publishNumbers(writer, 3, 20);
  expect(numberOf(value)).toBe(1);
});

test.each([1, 2, 3, 4, 5])('random programs match a model (seed %i)', (seed) => {
  const random = seeded(seed);
  const maxReaders = random.int(1, 5);
  const latest = Latest.create({ maxItemBytes: random.pick([64, 30_000, 70_000]), maxReaders });
  const writer = latest.writer();
  const fresh = () => ({ reader: latest.reader(), seen: 0, lent: undefined });
  const models = Array.from({ length: maxReaders }, fresh);
  let newest = 0;
  for (let step = 0; step < 3000; step++) {
    const index = random.int(0, maxReaders - 1);
    const model = models[index];
    const action = random.pick(['publish', 'publish', 'publish', 'current', 'tryNext', 'reopen']);
    if (action === 'publish') {
      newest++;
      publishNumbers(writer, newest, newest);
    } else if (action === 'reopen') {
      model.reader.close();
      models[index] = fresh();
    } else {
      const update = model.reader[action]();
      const floor = action === 'current' ? 0 : model.seen;
      expect(update?.version).toBe(newest > floor ? newest : undefined);
      Object.assign(model, { seen: newest, lent: update?.value });
    }
    for (const { lent, seen } of models) if (lent) expect(numberOf(lent)).toBe(seen);
  }
});

test('a million writes from a worker give no torn or older value', async () => {
  const latest = Latest.create({ maxItemBytes: MAX_NUMBERED, maxReaders: 3 });
  const readers = ['sync', 'async', 'reopen'].map((form) =>
    inWorker(JOBS, 'follow', { handle: latest.share(), form }),
  );
  await Promise.all(readers.map(({ worker }) => once(worker, 'message')));
  const writer = inWorker(JOBS, 'write', { handle: latest.share(), count: 1e6 });
  const results = await Promise.all([...readers, writer].map(({ result }) => result));
  expect(results).toEqual([1e6, 1e6, 1e6, undefined]);
});

test('terminating a busy reader and then a busy writer leaves a whole value', async () => {
  const latest = Latest.create({ maxItemBytes: MAX_NUMBERED, maxReaders: 2 });
  const reader = latest.reader();
  const handles = [latest.share(), latest.share()];
  const victim = inWorker(JOBS, 'follow', { handle: handles[0], form: 'sync' });
  await once(victim.worker, 'message');
  const writer = inWorker(JOBS, 'write', { handle: handles[1], count: 2 ** 31 });
  await reader.next();
  await victim.worker.terminate();
  const target = reader.current().version + 1000;
  await until(() => reader.current().version > target);
  await writer.worker.terminate();
  for (const handle of handles) latest.release(handle);
  const late = latest.reader();
  const { value, version } = await late.next();
  expect(numberOf(value)).toBe(version);
  await expect(late.next()).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED' });
});

test('an initial value has version 0, and gives way to those that are published', () => {
  const { writer, reader } = open({ codec: 'structured', initial: { done: 0 }, maxReaders: 1 });
  expect(reader.tryNext()).toEqual({ value: { done: 0 }, version: 0 });
  expect(() => writer.publish({}, 0)).toThrow(RangeError);
  for (let done = 1; done < 9; done++) {
    writer.publish({ done });
    expect(reader.current()).toEqual({ value: { done }, version: done });
  }
  expect(thrown(() => Latest.create({ maxItemBytes: 1, initial: Buffer.alloc(2) })).code).toBe(
    'ERR_TOO_LONG',
  );
});
