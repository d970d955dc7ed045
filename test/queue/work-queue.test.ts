import { once } from 'node:events';
import { WorkQueue } from 'bytecatcher/queue';
import { describe, expect, test } from 'vitest';
import { QueueCells } from '../../src/queue/queue-cells.js';
import { MAX_NUMBERED, numbered, numberOf } from '../channel/numbered.js';
import { pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { isPending, thrown, until } from '../support/steps.js';
import { inWorker } from '../support/threads.js';

const JOBS = new URL('./jobs.js', import.meta.url);

function open(options = {}) {
  const queue = WorkQueue.create({ capacity: 2, maxItemBytes: MAX_NUMBERED, ...options });
  return { queue, producer: queue.producer(), consumer: queue.consumer() };
}

function openFull() {
  const sides = open({ capacity: 1 });
  sides.producer.pushSync(numbered(0));
  return sides;
}

describe('a full queue', () => {
  test('holds pushes and the end in call order, and copies their items at once', async () => {
    const { producer, consumer } = openFull();
    const reused = numbered(1);
    const calls = [producer.push(reused), producer.push(numbered(2)), producer.end()];
    const tooLate = producer.push(numbered(3)).catch((error) => error.code);
    reused.fill(0);
    producer[Symbol.dispose]();
    expect(await isPending(calls[0])).toBe(true);
    const numbers = [numberOf(consumer.tryPop())];
    expect(producer.tryPush(numbered(9))).toBe(false);
    expect(producer.tryPushMany([numbered(9)])).toBe(0);
    expect(thrown(() => producer.pushSync(numbered(9))).code).toBe('ERR_WOULD_BLOCK');
    for await (const item of consumer) numbers.push(numberOf(item));
    expect(numbers).toEqual([0, 1, 2]);
    expect(await Promise.all([...calls, tooLate])).toEqual([undefined, undefined, undefined, 'ERR_CLOSED']);
  });

  test('stores nothing for a push that is aborted, times out or would block', async () => {
    const { queue, producer, consumer } = openFull();
    expect(thrown(() => producer.pushSync(numbered(1))).code).toBe('ERR_WOULD_BLOCK');
    queue.share();
    expect(thrown(() => producer.pushSync(numbered(1), { timeout: 2 })).code).toBe('ERR_TIMEOUT');
    const controller = new AbortController();
    const pending = producer.push(numbered(1), { signal: controller.signal });
    controller.abort('stop');
    await expect(pending).rejects.toBe('stop');
    expect(consumer.tryPopMany(9).map(numberOf)).toEqual([0]);
    await expect(producer.push(numbered(1), { signal: controller.signal })).rejects.toBe('stop');
    expect(queue.size).toBe(0);
  });

  test.each(['producer', 'queue'])('rejects a waiting push when the %s aborts', async (who) => {
    const sides = openFull();
    const pending = sides.producer.push(numbered(1));
    sides[who].abort(new Error('broken'));
    await expect(pending).rejects.toThrow('broken');
    expect(numberOf(sides.queue.consumer().tryPop())).toBe(0);
    expect(() => sides.consumer.tryPopMany(1)).toThrow('broken');
    expect(() => sides.consumer.tryPopInto(Buffer.alloc(8))).toThrow('broken');
  });

  test('goes on without a release if a consumer stops between taking an item and waking the producer', async () => {
    const { queue, producer, consumer } = openFull();
    const pending = producer.push(numbered(1));
    const stopped = new QueueCells(queue.share().body.settings);
    expect(await isPending(pending)).toBe(true);
    stopped.claim(1);
    expect(await isPending(pending)).toBe(true);
    expect(numberOf(await consumer.pop())).toBe(1);
  });

  test('rejects a waiting push when it closes', async () => {
    const { queue, producer } = openFull();
    const pending = producer.push(numbered(1));
    queue.close();
    await expect(pending).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });
});

test('bad arguments are named, and leave the queue as it was', async () => {
  const { queue, producer, consumer } = open();
  expect(() => WorkQueue.create({ maxItemBytes: 1 })).toThrow(/capacity must be/);
  expect(() => open({ whenFull: 'spill' })).toThrow(/whenFull must be/);
  expect(() => producer.tryPushMany(numbered(0))).toThrow(/array of items/);
  expect(() => producer.tryPushMany([numbered(0), 'text'])).toThrow(TypeError);
  await expect(producer.push('text')).rejects.toThrow(TypeError);
  expect(() => consumer.tryPopMany(0)).toThrow(RangeError);
  expect(() => consumer.tryPopInto([])).toThrow(/into must be/);
  expect(() => open({ codec: 'structured' }).consumer.tryPopInto(Buffer.alloc(8))).toThrow(/Use tryPop/);
  expect(queue.size).toBe(0);
});

test('tryPopInto leaves an item that does not fit, and tells an empty item from the end', async () => {
  const { producer, consumer } = open();
  const into = Buffer.alloc(3);
  expect(consumer.tryPopInto(into)).toBe(undefined);
  producer.tryPushMany([Buffer.from('abc'), Buffer.alloc(0)]);
  await producer.end();
  expect(thrown(() => consumer.tryPopInto(into.subarray(1)))).toMatchObject({
    code: 'ERR_TOO_LONG',
    limit: 2,
  });
  expect([consumer.tryPopInto(into), into.toString()]).toEqual([3, 'abc']);
  expect([consumer.tryPopInto(into), consumer.done]).toEqual([0, false]);
  expect([consumer.tryPopInto(into), consumer.done]).toEqual([0, true]);
  expect([consumer.tryPop(), consumer.tryPopMany(1)]).toEqual([null, null]);
});

test('the try forms do not overtake a pending pop, whose item is in ordinary memory', async () => {
  const { producer, consumer } = open();
  const pending = consumer.pop();
  producer.tryPush(numbered(0));
  const tries = [consumer.tryPop(), consumer.tryPopMany(1), consumer.tryPopInto(Buffer.alloc(8))];
  expect(tries).toEqual([undefined, undefined, undefined]);
  expect((await pending).buffer).toBeInstanceOf(ArrayBuffer);
});

test('a getter that pushes while its item is serialised corrupts nothing', () => {
  const { producer, consumer } = open({ codec: 'structured' });
  const pushy = {
    get inner() {
      return producer.tryPush('first');
    },
  };
  expect(producer.tryPushMany([pushy, 'third'])).toBe(1);
  expect(consumer.tryPopMany(Infinity)).toEqual(['first', { inner: true }]);
});

describe.each(['wait', 'drop-oldest'])('under %s', (whenFull) => {
  test.each([0, 2 ** 31 - 99, 2 ** 32 - 99, 2 ** 50])(
    'random programs match a model from item %i',
    (start) => {
      const random = seeded(start % 1000);
      const capacity = random.pick([1, 3, 7]);
      const queue = WorkQueue.create({ capacity, maxItemBytes: MAX_NUMBERED, whenFull });
      const backlog = new QueueCells(queue.share().body.settings);
      backlog.publish(start, start);
      backlog.claim(start);

      const producer = queue.producer();
      const consumers = [queue.consumer(), queue.consumer()];
      const into = Buffer.alloc(MAX_NUMBERED);
      const model = [];
      let next = 0;
      let dropped = 0;
      for (let step = 0; step < 2000; step++) {
        const form = random.pick(['push', 'pushMany', 'pop', 'popInto', 'popMany']);
        const count = form.endsWith('Many') ? random.int(1, 9) : 1;
        if (form.startsWith('push')) {
          const items = Array.from({ length: count }, (_, index) => numbered(next + index));
          const stored = form === 'push' ? Number(producer.tryPush(items[0])) : producer.tryPushMany(items);
          expect(stored).toBe(whenFull === 'wait' ? Math.min(count, capacity - model.length) : count);
          for (let index = 0; index < stored; index++) model.push(next++);
          dropped += model.splice(0, model.length - capacity).length;
        } else {
          const consumer = random.pick(consumers);
          const items = {
            pop: () => [consumer.tryPop()].filter(Boolean),
            popInto: () =>
              [consumer.tryPopInto(into)].filter(Boolean).map((length) => into.subarray(0, length)),
            popMany: () => consumer.tryPopMany(count) ?? [],
          }[form]();
          expect(items.map(numberOf)).toEqual(model.splice(0, count));
        }
        expect([queue.size, queue.dropped]).toEqual([model.length, dropped]);
      }
      expect(next).toBeGreaterThan(200);
    },
  );

  async function startConsumers(queue, tally, jobs) {
    const started = jobs.map((job) => {
      const handle = queue.share();
      return { handle, ...inWorker(JOBS, 'consume', { handle, tally, ...job }) };
    });
    await Promise.all(started.map(({ worker }) => once(worker, 'message')));
    return started;
  }

  function received(tally) {
    expect(tally.every((times) => times <= 1)).toBe(true);
    return tally.reduce((sum, times) => sum + times, 0);
  }

  test('received and dropped add up across workers, though a consumer exits midway', async () => {
    const count = 150_000;
    const queue = WorkQueue.create({ capacity: 61, maxItemBytes: MAX_NUMBERED, whenFull });
    const tally = new Uint8Array(new SharedArrayBuffer(count));
    const jobs = [{ form: 'async' }, { form: 'many' }, { form: 'into' }, { form: 'sync', exitAfter: 50 }];
    const consumers = await startConsumers(queue, tally, jobs);
    const producer = inWorker(JOBS, 'produce', { handle: queue.share(), count });
    await Promise.all([producer, ...consumers].map(({ result }) => result));
    expect(received(tally) + queue.dropped).toBe(count);
    if (whenFull === 'wait') expect(queue.dropped).toBe(0);
  });

  test('a terminated consumer loses at most the item that it was taking', async () => {
    const count = 60_000;
    const queue = WorkQueue.create({ capacity: 32, maxItemBytes: MAX_NUMBERED, whenFull });
    const tally = new Uint8Array(new SharedArrayBuffer(count));
    const [victim, survivor] = await startConsumers(queue, tally, [{ form: 'sync' }, { form: 'many' }]);
    const producer = inWorker(JOBS, 'produce', { handle: queue.share(), count });
    await until(() => queue.size > 0 || queue.ended);
    await victim.worker.terminate();
    queue.release(victim.handle);
    await Promise.all([producer.result, survivor.result]);
    expect(count - received(tally) - queue.dropped).toBeOneOf([0, 1]);
  });
});

test('a terminated producer leaves whole items and an exact count of drops', async () => {
  const queue = WorkQueue.create({ capacity: 4, maxItemBytes: MAX_NUMBERED, whenFull: 'drop-oldest' });
  const handle = queue.share();
  const { worker } = inWorker(JOBS, 'produce', { handle, count: 2 ** 31 });
  await until(() => queue.dropped > 1000);
  await worker.terminate();
  queue.release(handle);
  const consumer = queue.consumer();
  const numbers = consumer.tryPopMany(4).map(numberOf);
  expect(numbers).toEqual(numbers.map((_, index) => queue.dropped + index));
  expect(thrown(() => consumer.tryPop()).code).toBe('ERR_SOURCE_FAILED');
});

describe('batches', () => {
  const texts = (...all) => all.map((text) => Buffer.from(text));

  test('wait for room for all their items, which are copied at once', async () => {
    const { queue, producer, consumer } = open({ capacity: 3 });
    producer.pushManySync(texts('a', 'b'));
    const items = texts('c', 'd');
    const pushed = producer.pushMany(items);
    items[0].fill(0);
    expect([await isPending(pushed), queue.size]).toEqual([true, 2]);
    consumer.popSync();
    await pushed;
    expect(consumer.tryPopMany(9)).toEqual(texts('b', 'c', 'd'));
  });

  test('store nothing if they are aborted, too long or have a bad item', async () => {
    const { queue, producer } = open();
    expect(thrown(() => producer.pushManySync(texts('a', 'b', 'c')))).toMatchObject({ code: 'ERR_TOO_LONG' });
    await expect(producer.pushMany([Buffer.from('a'), 5])).rejects.toThrow(TypeError);
    producer.pushSync(numbered(0));
    await expect(producer.pushMany(texts('a', 'b'), { signal: AbortSignal.timeout(1) })).rejects.toThrow();
    expect(queue.size).toBe(1);
  });

  test("drop just enough under 'drop-oldest'", () => {
    const { queue, producer, consumer } = open({ capacity: 3, whenFull: 'drop-oldest' });
    producer.pushManySync(texts('a', 'b'));
    producer.pushManySync(texts('c', 'd', 'e'));
    expect([queue.dropped, consumer.tryPopMany(9)]).toEqual([2, texts('c', 'd', 'e')]);
  });

  test('that are packed wait for room too, and are copied at once', async () => {
    const { queue, producer, consumer } = open({ capacity: 3 });
    producer.pushManyFromSync(Buffer.from('abb and more'), Uint32Array.of(1, 2));
    const [from, lengths] = [Buffer.from('cdd'), Uint32Array.of(1, 2)];
    expect(producer.tryPushManyFrom(from, lengths)).toBe(false);
    const pushed = producer.pushManyFrom(from, lengths);
    expect(producer.tryPushManyFrom(from, Uint32Array.of(1))).toBe(false);
    from.fill(0);
    lengths.fill(0);
    expect([await isPending(pushed), queue.size]).toEqual([true, 2]);
    consumer.popSync();
    await pushed;
    expect(consumer.tryPopMany(9)).toEqual(texts('bb', 'c', 'dd'));
  });

  test('that are packed store nothing if their lengths are bad', async () => {
    const { queue, producer } = open({ maxItemBytes: 2 });
    const refusal = (lengths) => thrown(() => producer.pushManyFromSync(Buffer.from('abc'), lengths));
    const detached = Uint32Array.of(1);
    structuredClone(detached, { transfer: [detached.buffer] });
    expect(refusal(Uint32Array.of(1, 1, 1)).message).toContain('capacity is 2');
    expect(refusal(Uint32Array.of(0, 3)).message).toContain('maxItemBytes is 2');
    expect(refusal(Uint32Array.of(2, 2)).message).toBe('lengths add up to 4 bytes, but from has only 3.');
    expect(refusal([1]).message).toContain('lengths must be a Uint32Array');
    expect(refusal(detached).message).toContain('lengths is detached');
    await expect(producer.pushManyFrom('abc', Uint32Array.of(1))).rejects.toThrow('from must be');
    const structured = open({ codec: 'structured' }).producer;
    await expect(structured.pushManyFrom(Buffer.alloc(1), Uint32Array.of(1))).rejects.toThrow(
      'Use pushMany()',
    );
    await producer.pushManyFrom(Buffer.alloc(0), new Uint32Array(0));
    expect(queue.size).toBe(0);
  });

  test.each([
    [0, 40],
    [40, 40],
    [47, 48],
    [48, 48],
    [0, 300],
  ])('of items of %i to %i bytes stay whole across the wrap of the queue', (least, maxItemBytes) => {
    const random = seeded(maxItemBytes);
    const { queue, producer, consumer } = open({ capacity: 700, maxItemBytes });
    const [into, lengths] = [Buffer.alloc(9001).subarray(1), new Uint32Array(500)];
    const model = [];
    for (let step = 0; step < 60; step++) {
      const size = random.int(0, 700 - queue.size);
      const items = Array.from({ length: size }, () =>
        pattern(random.int(least, maxItemBytes), random.int(0, 1e6)),
      );
      const packed = Buffer.concat([Buffer.alloc(1), ...items]).subarray(1);
      if (random.chance(0.5)) producer.pushManySync(items);
      else
        producer.pushManyFromSync(
          packed,
          Uint32Array.from(items, ({ length }) => length),
        );
      model.push(...items);
      const expected = model.splice(0, consumer.tryPopManyInto(into, lengths) ?? 0);
      const joined = Buffer.concat(expected);
      expect([...lengths.subarray(0, expected.length)]).toEqual(expected.map(({ length }) => length));
      expect(joined.equals(into.subarray(0, joined.length))).toBe(true);
    }
    expect(queue.size).toBe(model.length);
  });

  test('come out back to back, as far as both arrays have room', async () => {
    const { producer, consumer } = open({ capacity: 8 });
    const [into, lengths] = [Buffer.alloc(5), new Uint32Array(3)];
    const taken = (count) => [[...lengths.subarray(0, count)], into.toString()];
    expect(consumer.tryPopManyInto(into, lengths)).toBe(undefined);
    const waiting = consumer.popManyInto(into, lengths);
    producer.pushManySync(texts('ab', '', 'cde', 'f', 'ghij', 'k', 'too long'));
    expect(taken(await waiting)).toEqual([[2, 0, 3], 'abcde']);
    expect(taken(consumer.popManyIntoSync(into, lengths))).toEqual([[1, 4], 'fghij']);
    expect(consumer.tryPopManyInto(into, lengths)).toBe(1);
    expect(thrown(() => consumer.tryPopManyInto(into, lengths))).toMatchObject({ code: 'ERR_TOO_LONG' });
    expect(`${consumer.popSync()}`).toBe('too long');
    await producer.end();
    expect(await consumer.popManyInto(into, lengths)).toBe(0);
    await expect(consumer.popManyInto(into, [0])).rejects.toThrow('lengths must be a Uint32Array');
  });
});
