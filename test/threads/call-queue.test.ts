import { getEventListeners } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { Bell } from '../../src/threads/bell.js';
import { CallQueue, signalOf, timeoutOf } from '../../src/threads/call-queue.js';
import { Words } from '../../src/threads/words.js';
import { isPending, thrown } from '../support/steps.js';

/** A queue of calls that each take one of the values put in. */
function setUp(sleep?) {
  const bell = new Bell(new Words(new SharedArrayBuffer(8)), 0);
  const values = [];
  const put = (...added) => {
    values.push(...added);
    bell.ring();
  };
  return { calls: new CallQueue(bell, sleep), values, put, take: () => values.shift() };
}

describe('async calls', () => {
  test('settle in call order, and falsy results count', async () => {
    const { calls, put, take } = setUp();
    const pending = [calls.run(take), calls.start(take), calls.run(take)];
    put(0);
    expect(await pending[0]).toBe(0);
    expect([await isPending(pending[1]), calls.idle]).toEqual([true, false]);
    put(null, false);
    expect(await Promise.all(pending)).toEqual([0, null, false]);
    expect(calls.idle).toBe(true);
  });

  test('see a change that came just before the bell was armed', async () => {
    const { calls } = setUp();
    expect(await calls.run(vi.fn().mockReturnValueOnce(undefined).mockReturnValue('late'))).toBe('late');
  });

  test('go on after one throws', async () => {
    const { calls, put, take } = setUp();
    const first = calls.run(take);
    const failing = calls.run(() => JSON.parse('{'));
    const last = calls.run(take);
    put(1, 2);
    await expect(failing).rejects.toThrow(SyntaxError);
    expect([await first, await last]).toEqual([1, 2]);
  });

  test.each([0, 1, 2])('aborting call %i of three affects no other', async (aborted) => {
    const { calls, put, take } = setUp();
    const aborts = [0, 1, 2].map(() => new AbortController());
    const pending = aborts.map(({ signal }) => calls.run(take, signal));
    aborts[aborted].abort('stop');
    await expect(pending.splice(aborted, 1)[0]).rejects.toBe('stop');
    pending.push(calls.run(take));
    put(1, 2, 3);
    expect(await Promise.all(pending)).toEqual([1, 2, 3]);
    expect(aborts.flatMap(({ signal }) => getEventListeners(signal, 'abort'))).toEqual([]);
  });

  test('on one signal share one listener, and all abort before any is attempted', async () => {
    const { calls, values, take } = setUp();
    const abort = new AbortController();
    const pending = Array.from({ length: 20 }, () => calls.run(take, abort.signal));
    expect(getEventListeners(abort.signal, 'abort')).toHaveLength(1);
    values.push(1);
    abort.abort('stop');
    pending.push(calls.run(take, abort.signal));
    expect(await Promise.allSettled(pending)).toEqual(Array(21).fill({ status: 'rejected', reason: 'stop' }));
    expect(values).toEqual([1]);
  });

  test('go on when it is too late to withdraw', async () => {
    const { calls, put, take } = setUp();
    const abort = new AbortController();
    const call = calls.run(take, abort.signal, () => false);
    abort.abort();
    expect(await isPending(call)).toBe(true);
    put(1);
    expect(await call).toBe(1);
  });

  test.each([
    [1, { status: 'fulfilled', value: 1 }],
    [undefined, { status: 'rejected', reason: 'stop' }],
  ])('aborted from inside an attempt that gives %s lose nothing', async (result, outcome) => {
    const { calls } = setUp();
    const abort = new AbortController();
    const attempt = () => {
      abort.abort('stop');
      return result;
    };
    expect(await Promise.allSettled([calls.run(attempt, abort.signal)])).toEqual([outcome]);
  });

  test('made from inside an attempt come after it', async () => {
    const { calls, put, take } = setUp();
    put(1, 2);
    let inner: Promise<number>;
    const outer = calls.run(() => {
      inner = calls.run(take);
      return take();
    });
    expect([await outer, await inner]).toEqual([1, 2]);
  });

  test('are all rejected by rejectAll, which leaves the queue usable', async () => {
    const { calls, put, take } = setUp();
    const pending = [calls.run(take), calls.run(take, undefined, () => false)];
    calls.rejectAll('closed');
    for (const call of pending) await expect(call).rejects.toBe('closed');
    const next = calls.run(take);
    put(1);
    expect(await next).toBe(1);
  });
});

describe('sync calls', () => {
  test('sleep until an attempt gives a result', () => {
    let sleeps = 0;
    const { calls, put, take } = setUp(() => ++sleeps === 3 && put('third'));
    expect(calls.runSync(take, Infinity)).toBe('third');
  });

  test('time out, and withdraw', () => {
    const { calls, take } = setUp();
    const withdraw = vi.fn(() => true);
    expect(thrown(() => calls.runSync(take, 2, withdraw)).code).toBe('ERR_TIMEOUT');
    expect(withdraw).toHaveBeenCalledOnce();
  });

  test('outlast their timeout when it is too late to withdraw', () => {
    const { calls, put, take } = setUp((_, timeout) => put(timeout));
    expect(calls.runSync(take, 0, () => false)).toBe(Infinity);
  });

  test('withdraw when sleeping would deadlock', () => {
    const { calls, take } = setUp(() => JSON.parse('{'));
    const withdraw = vi.fn(() => true);
    expect(() => calls.runSync(take, Infinity, withdraw)).toThrow(SyntaxError);
    expect(withdraw).toHaveBeenCalledOnce();
  });

  test('do not overtake an async call', async () => {
    const { calls, put, take } = setUp();
    const first = calls.run(take);
    put(1);
    expect(thrown(() => calls.runSync(take, 0)).code).toBe('ERR_WOULD_BLOCK');
    expect(await first).toBe(1);
  });
});

test('call options are checked', () => {
  expect([timeoutOf(undefined), timeoutOf({}), timeoutOf({ timeout: 0 })]).toEqual([Infinity, Infinity, 0]);
  expect(() => timeoutOf({ timeout: NaN })).toThrow(RangeError);
  expect(() => timeoutOf(100)).toThrow(/an object/);
  expect(() => signalOf({ timeout: 1 })).toThrow(/Unknown option 'timeout'/);
  expect(() => signalOf(AbortSignal.abort())).toThrow(/\{ signal \}/);
});
