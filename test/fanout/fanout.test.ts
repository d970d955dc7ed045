import { execFileSync } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { CatcherError } from 'bytecatcher';
import { Fanout } from 'bytecatcher/fanout';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { seeded } from '../support/random.js';
import { collectUntil, isPending, thrown } from '../support/steps.js';

const range = (length, start = 0) => Array.from({ length }, (_, i) => start + i);

describe('reading', () => {
  test('a subscriber sees what is published after it subscribes, falsy items too', async () => {
    const fanout = new Fanout();
    fanout.publish('missed');
    const subscriber = fanout.subscribe();
    expect(subscriber.tryRead()).toBeUndefined();
    expect(subscriber.tryReadMany(5)).toBeUndefined();
    fanout.publishMany(new Set([0, '', false, 'last']));
    fanout.end();
    expect(await subscriber.read()).toBe(0);
    expect(await subscriber.readMany(2)).toEqual(['', false]);
    expect(subscriber.tryReadMany(Infinity)).toEqual(['last']);
    expect([subscriber.tryRead(), subscriber.tryReadMany(1), await subscriber.read()]).toEqual([
      null,
      null,
      null,
    ]);
    expect(await fanout.subscribe().readMany(1)).toBeNull();
  });

  test('overlapping calls settle in order, and a try read does not overtake them', async () => {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    const calls = [subscriber.read(), subscriber.ready(), subscriber.readMany(2), subscriber.read()];
    expect(await isPending(Promise.race(calls))).toBe(true);
    fanout.publishMany([1, 2, 3, 4, 5]);
    expect(subscriber.tryRead()).toBeUndefined();
    expect(await Promise.all(calls)).toEqual([1, true, [2, 3], 4]);
    expect(subscriber.tryRead()).toBe(5);
  });

  test('the end wakes every waiting call', async () => {
    const fanout = new Fanout();
    const calls = [fanout.subscribe().read(), fanout.subscribe().ready(), fanout.subscribe().readMany(3)];
    fanout.end();
    expect(await Promise.all(calls)).toEqual([null, false, null]);
  });

  test('an aborted read consumes nothing and leaves no listener', async () => {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    const controller = new AbortController();
    const { signal } = controller;
    const aborted = subscriber.read({ signal });
    const next = subscriber.read();
    fanout.publishMany([1, 2]);
    controller.abort('enough');
    await expect(aborted).rejects.toBe('enough');
    expect(await next).toBe(1);
    await expect(subscriber.readMany(1, { signal })).rejects.toBe('enough');
    expect(subscriber.tryRead()).toBe(2);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test("an iterator's return() does not queue, and closes only that subscriber", async () => {
    const fanout = new Fanout();
    const other = fanout.subscribe();
    const iterator = fanout.subscribe()[Symbol.asyncIterator]();
    const waiting = iterator.next();
    await iterator.return();
    expect(await waiting).toEqual({ value: undefined, done: true });
    expect(fanout.subscriberCount).toBe(1);
    fanout.publish(1);
    expect(other.tryRead()).toBe(1);
  });

  test('400 subscribers each see 20,000 events in order', async () => {
    const random = seeded(1);
    const fanout = new Fanout();
    const seen = range(400).map(async (id) => {
      const subscriber = fanout.subscribe();
      let count = 0;
      const check = (event) => {
        if (event !== count++) throw new Error(`Subscriber ${id} got ${event} at ${count - 1}`);
      };
      if (id % 20 === 0) for await (const event of subscriber) check(event);
      for (let batch = []; id % 20 > 0 && batch; batch = await subscriber.readMany(random.int(1, 99))) {
        batch.forEach(check);
      }
      return count;
    });
    for (let sent = 0; sent < 20_000; sent += 800) {
      fanout.publishMany(range(800, sent));
      if (random.chance(0.7)) await setImmediate();
    }
    fanout.end();
    expect(await Promise.all(seen)).toEqual(Array(400).fill(20_000));
    expect(fanout.size).toBe(0);
  });
});

describe('ending', () => {
  test('after abort come the items and then the same error, for late subscribers too', async () => {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    const error = new Error('broken');
    fanout.publish(1);
    fanout.abort(error);
    fanout.end();
    expect(await subscriber.read()).toBe(1);
    await expect(subscriber.read()).rejects.toBe(error);
    await expect(subscriber.ready()).rejects.toBe(error);
    await expect(fanout.subscribe()[Symbol.asyncIterator]().next()).rejects.toBe(error);
    expect(thrown(() => fanout.publish(2))).toMatchObject({ code: 'ERR_CLOSED', cause: error });
  });

  test.each([undefined, null, 0])('abort(%s) does not look like the end', (reason) => {
    const fanout = new Fanout();
    fanout.abort(reason);
    expect(thrown(() => fanout.subscribe().tryRead())).toMatchObject({ code: 'ERR_SOURCE_FAILED' });
  });

  test('close lets go of the items and rejects every waiting call', async () => {
    const consumed = [];
    const fanout = new Fanout({ onConsumed: (item) => consumed.push(item) });
    const behind = fanout.subscribe();
    const calls = [fanout.publishAndWait(1), fanout.subscribe().read()];
    fanout[Symbol.dispose]();
    fanout.close();
    for (const { reason } of await Promise.allSettled(calls)) expect(reason.code).toBe('ERR_CLOSED');
    expect([fanout.size, consumed]).toEqual([0, [1]]);
    for (const call of [() => behind.tryRead(), () => fanout.subscribe(), () => fanout.publish(2)]) {
      expect(thrown(call)).toBeInstanceOf(CatcherError);
    }
  });

  test('closing a subscriber rejects its waiting calls', async () => {
    const subscriber = new Fanout().subscribe();
    const calls = [subscriber.read(), subscriber.ready()];
    subscriber[Symbol.dispose]();
    subscriber.close();
    for (const { reason } of await Promise.allSettled(calls)) expect(reason.code).toBe('ERR_CLOSED');
  });
});

describe('letting go', () => {
  test('publishAndWait resolves once the last subscriber has read or closed', async () => {
    const fanout = new Fanout();
    await fanout.publishAndWait('to no one');
    const [a, b] = [fanout.subscribe(), fanout.subscribe()];
    const published = fanout.publishAndWait(1);
    fanout.subscribe();
    fanout.end();
    expect(a.tryRead()).toBe(1);
    expect(await isPending(published)).toBe(true);
    b.close();
    expect(await isPending(published)).toBe(false);
    await expect(fanout.publishAndWait(2)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('aborting publishAndWait ends the wait, and an aborted signal publishes nothing', async () => {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    const controller = new AbortController();
    const published = fanout.publishAndWait(1, { signal: controller.signal });
    controller.abort('enough');
    await expect(published).rejects.toBe('enough');
    await expect(fanout.publishAndWait(2, { signal: controller.signal })).rejects.toBe('enough');
    expect(subscriber.tryReadMany(9)).toEqual([1]);
  });

  test('an item can be collected once its last subscriber has it', async () => {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    fanout.publishMany([{}, {}]);
    const item = new WeakRef(subscriber.tryRead());
    await collectUntil(() => item.deref() === undefined);
    expect(fanout.size).toBe(1);
  });

  test('a collected subscriber stops holding items, but a waiting one is not collected', async () => {
    const fanout = new Fanout({ gracePeriod: Infinity });
    fanout.subscribe();
    fanout.publish(1);
    const waiting = fanout.subscribe().read();
    await collectUntil(() => fanout.size === 0);
    fanout.publish(2);
    expect(await waiting).toBe(2);
  });
});

describe('the grace period', () => {
  test('evicts only who is still in the backlog, with an exact count', () => {
    let time = 0;
    const fanout = new Fanout({ capacity: 2, gracePeriod: 100, now: () => time });
    const [recovers, crawls] = [fanout.subscribe(), fanout.subscribe()];
    fanout.publishMany(range(5));
    time = 99;
    expect(recovers.tryReadMany(3)).toEqual([0, 1, 2]);
    expect(crawls.tryRead()).toBe(0);
    time = 100;
    expect(thrown(() => crawls.tryRead())).toMatchObject({ code: 'ERR_EVICTED', lost: 4 });
    expect(fanout.size).toBe(2);
    time = 1e9;
    expect(recovers.tryReadMany(3)).toEqual([3, 4]);
  });

  const run = (body) => {
    const script = `import { Fanout } from 'bytecatcher/fanout'; ${body}`;
    return execFileSync(process.execPath, ['--input-type=module', '-e', script], {
      timeout: 20_000,
    }).toString();
  };

  test('keeps the process alive for publishAndWait, and runs out with no further call', () => {
    const output = run(`
      const fanout = new Fanout({ capacity: 1, gracePeriod: 30 });
      globalThis.stuck = fanout.subscribe();
      const published = fanout.publishAndWait(1);
      fanout.publish(2);
      await published;
      console.log(await stuck.read().catch((error) => error.code));`);
    expect(output).toBe('ERR_EVICTED\n');
  });

  test('otherwise keeps nothing alive', () => {
    const output = run(`
      const fanout = new Fanout({ capacity: 1, gracePeriod: 2 ** 40 });
      globalThis.stuck = fanout.subscribe();
      fanout.publishMany([1, 2]);
      fanout.subscribe().read();
      console.log(fanout.size);`);
    expect(output).toBe('2\n');
  });
});

describe('hooks', () => {
  test.each(['onPublish', 'onSizeChange', 'onConsumed'])('a throwing %s becomes a warning', async (name) => {
    const cause = new Error('bad hook');
    const fanout = new Fanout({
      [name]() {
        throw cause;
      },
    });
    const subscriber = fanout.subscribe();
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    fanout.publishMany([1, 2]);
    expect([subscriber.tryRead(), await subscriber.read(), fanout.size]).toEqual([1, 2, 0]);
    expect(warn.mock.calls[0][0]).toMatchObject({ name: 'FanoutHookWarning', cause });
  });

  test('a hook may publish, and events keep their order', () => {
    const published = [];
    const fanout = new Fanout({
      onPublish(item) {
        if (item === 1) fanout.publish(3);
        published.push(item);
      },
    });
    const subscriber = fanout.subscribe();
    fanout.publishMany([1, 2]);
    expect(published).toEqual([1, 2, 3]);
    expect(subscriber.tryReadMany(9)).toEqual([1, 2, 3]);
  });

  test('a hook that closes the reading subscriber does not lose the item being read', async () => {
    const fanout = new Fanout({ onConsumed: () => subscriber.close() });
    const subscriber = fanout.subscribe();
    const reads = Promise.allSettled([subscriber.read(), subscriber.read()]);
    fanout.publishMany([1, 2]);
    expect(await reads).toMatchObject([{ value: 1 }, { reason: { code: 'ERR_CLOSED' } }]);
  });
});

test('misuse is refused by name, and changes nothing', async () => {
  expect(() => new Fanout({ capacity: 0 })).toThrow(/capacity must be .* but is 0/);
  expect(() => new Fanout({ gracePeriod: Number.NaN })).toThrow(RangeError);
  expect(() => new Fanout({ onPublish: 1 })).toThrow(/onPublish must be a function/);
  expect(() => new Fanout({ capcity: 1 })).toThrow(/Unknown option 'capcity'/);
  const fanout = new Fanout({ capacity: 1, now: () => new Date() });
  const subscriber = fanout.subscribe();
  expect(() => fanout.publish(null)).toThrow(/item must be a value other than null/);
  expect(() => fanout.publishMany([1, undefined])).toThrow(/items\[1\] must be/);
  expect(() => fanout.publishMany('text')).toThrow(/items must be an array/);
  expect(() => fanout.publishMany(null)).toThrow(/items must be an array/);
  expect(() => fanout.publishMany([1, 2])).toThrow(/result of now\(\)/);
  expect(() => subscriber.tryReadMany(0)).toThrow(RangeError);
  await expect(subscriber.readMany()).rejects.toThrow(/max must be/);
  await expect(subscriber.read({ timeout: 1 })).rejects.toThrow(/Unknown option 'timeout'/);
  await expect(fanout.publishAndWait(undefined)).rejects.toThrow(TypeError);
  expect(fanout.size).toBe(0);
});
