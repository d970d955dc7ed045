import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Handoff } from 'bytecatcher/queue';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_NUMBERED, numbered, numberOf } from '../channel/numbered.js';
import { seeded } from '../support/random.js';
import { isPending, thrown } from '../support/steps.js';
import { inWorker } from '../support/threads.js';

const JOBS = new URL('./jobs.js', import.meta.url);

function open(maxReceivers = 1) {
  const handoff = Handoff.create({ maxReceivers, maxItemBytes: MAX_NUMBERED });
  const receivers = Array.from({ length: maxReceivers }, () => handoff.receiver());
  return { handoff, sender: handoff.sender(), receivers, receiver: receivers[0] };
}

test('maxReceivers is required', () => {
  expect(() => Handoff.create({ maxItemBytes: 1 })).toThrow(/maxReceivers must be/);
});

test('an offer is refused unless a receiver is waiting right now', async () => {
  const { sender, receiver } = open();
  expect(sender.offer(numbered(0))).toBe(false);
  expect(thrown(() => receiver.receiveSync({ timeout: 0 })).code).toBe('ERR_TIMEOUT');
  expect(sender.offer(numbered(0))).toBe(false);
  expect(thrown(() => receiver.receiveSync()).code).toBe('ERR_WOULD_BLOCK');
  expect(sender.offer(numbered(0))).toBe(false);
  const pending = receiver.receive();
  expect([sender.offer(numbered(1)), sender.offer(numbered(2))]).toEqual([true, false]);
  sender.wakeAll();
  expect(numberOf(await pending)).toBe(1);
});

test('offers wake nobody, and wakeAll wakes only their receivers', async () => {
  const { sender, receivers } = open(3);
  const pending = receivers.map((receiver) => receiver.receive());
  const notify = vi.spyOn(Atomics, 'notify');
  onTestFinished(() => notify.mockRestore());
  sender.offer(numbered(0));
  sender.offer(numbered(1));
  expect(await isPending(pending[0])).toBe(true);
  expect(notify).toHaveBeenCalledTimes(0);
  sender.wakeAll();
  sender.wakeAll();
  expect(notify).toHaveBeenCalledTimes(2);
  await sender.end();
  expect(await Promise.all(pending)).toEqual([numbered(0), numbered(1), null]);
});

test.each(['abort', 'close', 'close the buffer', 'fail'])('an accepted offer survives: %s', async (race) => {
  const { handoff, sender, receiver } = open();
  const controller = new AbortController();
  const pending = receiver.receive({ signal: controller.signal });
  const behind = receiver.receive({ signal: controller.signal }).catch(() => 'rejected');
  expect(sender.offer(numbered(7))).toBe(true);
  if (race === 'abort') controller.abort();
  if (race === 'close') receiver.close();
  if (race === 'close the buffer') handoff.close();
  if (race === 'fail') sender.abort();
  expect([numberOf(await pending), await behind]).toEqual([7, 'rejected']);
});

test('an accepted offer survives leaving the iterator', async () => {
  const { sender, receiver } = open();
  const iterator = receiver[Symbol.asyncIterator]();
  const pending = [iterator.next(), iterator.next()];
  expect(sender.offer(numbered(7))).toBe(true);
  await iterator.return();
  expect(await Promise.all(pending)).toEqual([
    { value: numbered(7), done: false },
    { value: undefined, done: true },
  ]);
});

test.each([1, 2, 3])('random programs match a model that picks receivers in turn (seed %i)', async (seed) => {
  const random = seeded(seed);
  const size = random.int(2, 5);
  const { sender, receivers } = open(size);
  const calls = receivers.map(() => undefined);
  let turn = 0;
  for (let step = 0; step < 1500; step++) {
    const index = random.int(0, size - 1);
    const call = calls[index];
    if (random.chance(0.4)) {
      const order = calls.map((_, offset) => (turn + offset) % size);
      const chosen = order.find((other) => calls[other]?.expected === 'aborted');
      expect(sender.offer(numbered(step))).toBe(chosen !== undefined);
      if (chosen === undefined) continue;
      calls[chosen].expected = step;
      turn = chosen + 1;
    } else if (call) {
      if (call.expected === 'aborted' || random.chance(0.5)) call.controller.abort('aborted');
      else sender.wakeAll();
      expect(await call.result).toBe(call.expected);
      calls[index] = undefined;
    } else {
      const controller = new AbortController();
      const result = receivers[index].receive({ signal: controller.signal }).then(numberOf, String);
      calls[index] = { controller, result, expected: 'aborted' };
    }
  }
});

test('across workers, each accepted offer arrives once while aborts and timeouts race it', async () => {
  const count = 3000;
  const handoff = Handoff.create({ maxReceivers: 2, maxItemBytes: MAX_NUMBERED });
  const sender = handoff.sender();
  const tally = new Uint8Array(new SharedArrayBuffer(count));
  const workers = ['abort', 'timeout'].map((form) =>
    inWorker(JOBS, 'receive', { handle: handoff.share(), tally, form }),
  );
  await Promise.all(workers.map(({ worker }) => once(worker, 'message')));
  for (let number = 0; number < count; number++) {
    const item = numbered(number);
    for (let tries = 1; !sender.offer(item); tries++) if (tries % 1000 === 0) await setImmediate();
    if (number % 3 === 0) sender.wakeAll();
  }
  await sender.end();
  await Promise.all(workers.map(({ result }) => result));
  expect(tally.every((times) => times === 1)).toBe(true);
});
