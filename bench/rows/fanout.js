import { EventEmitter, on } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Fanout } from 'bytecatcher/fanout';
import { timed, times } from '../workloads/round.js';

const SUBSCRIBERS = 1000;
const BATCH = 32;

/** The items are 0, 1, 2 and so on, and every one is checked in every round. */
function following(expected, item) {
  if (item !== expected) throw new Error(`Got item ${item}, not ${expected}`);
  return expected + 1;
}

/** One batch is published in each turn of the event loop. `consume` resolves to the number of items seen. */
const publishing = (name, role, open, consume) => ({
  name,
  role,
  async run({ size }) {
    const { subscribe, publish, end } = open();
    const consumers = times(SUBSCRIBERS, () => consume(subscribe()));
    let counts;
    const ms = await timed(async () => {
      for (let first = 0; first < size; first += BATCH) {
        publish(times(BATCH, (i) => first + i));
        await setImmediate();
      }
      end();
      counts = await Promise.all(consumers);
    });
    if (counts.some((count) => count !== size)) throw new Error(`A subscriber did not get ${size} items`);
    return ms;
  },
});

function openFanout() {
  const fanout = new Fanout();
  return {
    subscribe: () => fanout.subscribe(),
    publish: (items) => fanout.publishMany(items),
    end: () => fanout.end(),
  };
}

const openEmitter = (emit) => () => {
  const emitter = new EventEmitter().setMaxListeners(0);
  return {
    subscribe: () => on(emitter, 'item', { close: ['end'] }),
    publish: (items) => emit(emitter, items),
    end: () => emitter.emit('end'),
  };
};

async function readMany(subscriber) {
  let count = 0;
  for (let items = await subscriber.readMany(BATCH); items; items = await subscriber.readMany(BATCH)) {
    for (const item of items) count = following(count, item);
  }
  return count;
}

async function iterate(subscriber) {
  let count = 0;
  for await (const item of subscriber) count = following(count, item);
  return count;
}

async function iterateEvents(events) {
  let count = 0;
  for await (const items of events) for (let i = 0; i < items.length; i++) count = following(count, items[i]);
  return count;
}

const eventPerItem = openEmitter((emitter, items) => {
  for (const item of items) emitter.emit('item', item);
});
const eventPerBatch = openEmitter((emitter, items) => emitter.emit('item', ...items));

export const rows = [
  {
    name: 'fanout',
    title: 'Fanout, 2,048 items to 1,000 subscribers, batches of 32',
    kind: 'speed',
    size: 2048,
    contenders: [
      publishing('Fanout, readMany', 'ours', openFanout, readMany),
      publishing('Fanout, for await', 'ours', openFanout, iterate),
      publishing('events.on', 'peer', eventPerItem, iterateEvents),
      // Here the publisher fixes the batches: a subscriber cannot take more, or fewer.
      publishing('events.on, one event a batch', 'aside', eventPerBatch, iterateEvents),
    ],
  },
];
