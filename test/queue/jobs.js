import { parentPort } from 'node:worker_threads';
import { Handoff, WorkQueue } from 'bytecatcher/queue';
import { MAX_NUMBERED, numbered, numberOf } from '../channel/numbered.js';

/** Counts each item in the shared `tally`, and checks that they come whole and in order. */
function recorder(tally) {
  let last = -1;
  return (item) => {
    const number = numberOf(item);
    if (number <= last) throw new Error(`Got ${number} after ${last}`);
    last = number;
    Atomics.add(tally, number, 1);
  };
}

export function produce({ handle, count }) {
  const producer = WorkQueue.attach(handle).producer();
  for (let number = 0; number < count; ) {
    const batch = Array.from({ length: Math.min(number % 7, count - number) }, (_, i) =>
      numbered(number + i),
    );
    number += producer.tryPushMany(batch);
    if (number < count) producer.pushSync(numbered(number++));
  }
  return producer.end();
}

export async function consume({ handle, tally, form, exitAfter = Infinity }) {
  const consumer = WorkQueue.attach(handle).consumer();
  const record = recorder(tally);
  const into = Buffer.alloc(MAX_NUMBERED);
  const tryInto = () => {
    const length = consumer.tryPopInto(into);
    return length ? [into.subarray(0, length)] : undefined;
  };
  parentPort.postMessage('open');
  for (let taken = 0; ; taken++) {
    if (taken === exitAfter) process.exit();
    let items = form === 'many' ? consumer.tryPopMany(5) : form === 'into' ? tryInto() : undefined;
    items ??= [form === 'async' ? await consumer.pop() : consumer.popSync()];
    if (items[0] === null) return;
    for (const item of items) record(item);
  }
}

/** Gives up each wait almost at once, so that giving up races the offers. */
export async function receive({ handle, tally, form }) {
  const receiver = Handoff.attach(handle).receiver();
  const record = recorder(tally);
  parentPort.postMessage('open');
  for (let round = 0; ; round++) {
    try {
      const item =
        form === 'abort'
          ? await receiveBriefly(receiver)
          : receiver.receiveSync({ timeout: (round % 2) / 50 });
      if (item === null) return;
      record(item);
    } catch (error) {
      if (error !== 'gave up' && error.code !== 'ERR_TIMEOUT') throw error;
    }
  }
}

function receiveBriefly(receiver) {
  const controller = new AbortController();
  const pending = receiver.receive({ signal: controller.signal });
  controller.abort('gave up');
  return pending;
}
