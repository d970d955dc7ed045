import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { Bell } from '../../src/threads/bell.js';
import { Words } from '../../src/threads/words.js';
import { isPending } from '../support/steps.js';
import { inWorker } from '../support/threads.js';

const JOBS = new URL('./jobs.js', import.meta.url);

/** Two views of one word. They share no listeners, just as in two threads. */
function sharedBells() {
  const memory = new SharedArrayBuffer(8);
  const words = new Words(memory);
  return { memory, words, here: new Bell(words, 0), there: new Bell(new Words(memory), 0) };
}

const rung = (bell, ticket = bell.arm()) => new Promise((resolve) => bell.listen(ticket, resolve));
const liveTimers = () => process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;

test('one ring calls every listener once, and never synchronously', async () => {
  const bell = Bell.local();
  const listeners = [vi.fn(), vi.fn()];
  for (const listener of listeners) bell.listen(bell.arm(), listener);
  const last = rung(bell);
  expect(await isPending(last)).toBe(true);
  bell.ring();
  expect(listeners[0]).not.toHaveBeenCalled();
  await last;
  const again = rung(bell);
  bell.ring();
  await again;
  for (const listener of listeners) expect(listener).toHaveBeenCalledOnce();
});

test('a listener that stays hears each ring, until another takes it off in mid-round', async () => {
  const bell = Bell.local();
  const heard = [];
  const [first, second, third] = ['a', 'b', 'c'].map((name) => ({
    onRing() {
      if (heard.push(name) === 4) bell.unlisten(second);
    },
  }));
  for (const listening of [first, second, third]) bell.keepListening(bell.arm(), listening);
  for (let round = 0; round < 3; round++) {
    bell.ring();
    await setImmediate();
  }
  expect(heard.join('')).toBe('abcacac');
});

test('a listener that stays is woken from elsewhere, if its word was shared while it was called', async () => {
  const words = Words.local(2);
  const bell = new Bell(words, 0);
  const mayStay = [];
  await new Promise((resolve) => {
    bell.keepListening(bell.arm(), {
      onRing(may) {
        if (mayStay.push(may) === 2) return resolve(bell.unlisten(this));
        const there = new Bell(new Words(words.share()), 0);
        setImmediate().then(() => there.ring());
      },
    });
    bell.ring();
  });
  expect(mayStay).toEqual([true, false]);
});

test('a ring between arming and waiting is not missed', async () => {
  const { here, there } = sharedBells();
  const ticket = here.arm();
  expect(here.hasRung(ticket)).toBe(false);
  there.ring();
  there.arm();
  expect(here.hasRung(ticket)).toBe(true);
  here.sleep(ticket, Infinity);
  await rung(here, ticket);
});

test('with no waiter, a ring notifies nobody', () => {
  const { words, here } = sharedBells();
  const notify = vi.spyOn(words, 'notify');
  here.ring();
  here.arm();
  here.ring();
  here.ring();
  expect(notify).toHaveBeenCalledOnce();
});

test('the count of rings wraps', () => {
  const { words, here } = sharedBells();
  words.store(0, 2 ** 31 - 2);
  const ticket = here.arm();
  here.ring();
  expect([here.hasRung(ticket), here.hasRung(here.arm())]).toEqual([true, false]);
});

test('a ring wakes a sleeping worker', async () => {
  const { memory, here } = sharedBells();
  const { worker, result } = inWorker(JOBS, 'sleepOn', { memory, ticket: here.arm() });
  await once(worker, 'message');
  expect(await isPending(result)).toBe(true);
  here.ring();
  expect(await result).toBe('woken');
});

test('a listener is woken after an earlier one gave up', async () => {
  const { here, there } = sharedBells();
  const quitter = vi.fn();
  here.unlisten(here.listen(here.arm(), quitter));
  const later = rung(here);
  there.ring();
  await later;
  expect(quitter).not.toHaveBeenCalled();
});

test('a listener that another removes during a ring is not called', async () => {
  const bell = Bell.local();
  const removed = vi.fn();
  bell.listen(bell.arm(), () => bell.unlisten(listening));
  const listening = bell.listen(bell.arm(), removed);
  const last = rung(bell);
  bell.ring();
  await last;
  expect(removed).not.toHaveBeenCalled();
});

test('ringAlways wakes those whom a terminated waker left asleep', async () => {
  const { words, here, there } = sharedBells();
  const waiting = rung(here);
  words.add(0, 1); // The first half of a ring.
  there.ring();
  expect(await isPending(waiting)).toBe(true);
  there.ringAlways();
  await waiting;
});

test('only a listener on a shared word keeps the thread alive, and only while it listens', async () => {
  const { here } = sharedBells();
  const local = Bell.local();
  const listener = () => {};
  const before = liveTimers();
  local.listen(local.arm(), listener);
  expect(liveTimers()).toBe(before);
  const listening = here.listen(here.arm(), listener);
  expect(liveTimers()).toBe(before + 1);
  here.unlisten(listening);
  expect(liveTimers()).toBe(before);
});
