import { once } from 'node:events';
import { receiveMessageOnPort } from 'node:worker_threads';
import { Latest } from 'bytecatcher/latest';
import { WorkQueue } from 'bytecatcher/queue';
import { crewFor } from '../workloads/crew.js';
import { checkAllSawLast, checkEachOnce, ITEM_BYTES, ItemCheck, stampItem } from '../workloads/items.js';
import { timed, times } from '../workloads/round.js';

const crew = crewFor(import.meta.url);

/**
 * `open(workers, round)` starts the workers' jobs, and gives `write`, `end` and the promises of their
 * tallies. Items are written one at a time, and the clock stops when both workers have finished.
 */
const writing = (checkTallies, name, role, open) => ({
  name,
  role,
  async run(round) {
    const workers = await crew(2);
    const item = new Uint8Array(ITEM_BYTES);
    let tallies;
    const ms = await timed(async () => {
      const { write, end, jobs } = open(workers, round);
      for (let id = 0; id < round.size; id++) write(stampItem(item, id, round.everyByte), id);
      end();
      tallies = await Promise.all(jobs);
    });
    checkTallies(tallies, round.size);
    return ms;
  },
});

function openQueue(workers, round) {
  const queue = WorkQueue.create({ capacity: 4096, maxItemBytes: ITEM_BYTES });
  const jobs = workers.map((worker) => worker.run(readQueue, { handle: queue.share(), round }));
  const producer = queue.producer();
  return { jobs, write: (item) => producer.pushSync(item), end: () => producer.end() };
}

export function readQueue({ handle, round }) {
  const consumer = WorkQueue.attach(handle).consumer();
  const check = new ItemCheck(round);
  const into = new Uint8Array(ITEM_BYTES);
  for (;;) {
    for (let length = consumer.tryPopInto(into); length; length = consumer.tryPopInto(into))
      check.take(into, length);
    const item = consumer.popSync();
    if (item === null) break;
    check.take(item);
  }
  consumer.close();
  return check.tally;
}

/** `batch(producer)` gives the function that writes an item. */
const openBatchQueue = (batch) => (workers, round) => {
  const queue = WorkQueue.create({ capacity: 4096, maxItemBytes: ITEM_BYTES });
  const jobs = workers.map((worker) => worker.run(readBatches, { handle: queue.share(), round }));
  const producer = queue.producer();
  return { jobs, write: batch(producer), end: () => producer.end() };
};

function pushingPacked(producer) {
  const lengths = new Uint32Array(PACKED).fill(ITEM_BYTES);
  return packing((pack) => producer.pushManyFromSync(pack, lengths));
}

function pushingArrays(producer) {
  const batch = times(PACKED, () => new Uint8Array(ITEM_BYTES));
  return (item, id) => {
    batch[id % PACKED].set(item);
    if (id % PACKED === PACKED - 1) producer.pushManySync(batch);
  };
}

export function readBatches({ handle, round }) {
  const consumer = WorkQueue.attach(handle).consumer();
  const check = new ItemCheck(round);
  const into = new Uint8Array(PACKED * ITEM_BYTES);
  const lengths = new Uint32Array(PACKED);
  for (
    let count = consumer.popManyIntoSync(into, lengths);
    count;
    count = consumer.popManyIntoSync(into, lengths)
  ) {
    for (let i = 0, at = 0; i < count; at += lengths[i++]) check.take(into, lengths[i], at);
  }
  consumer.close();
  return check.tally;
}

function openLatest(workers, round) {
  const latest = Latest.create({ maxItemBytes: ITEM_BYTES });
  const jobs = workers.map((worker) => worker.run(readLatest, { handle: latest.share(), round }));
  const writer = latest.writer();
  return { jobs, write: (item) => writer.publish(item), end: () => writer.end() };
}

export function readLatest({ handle, round }) {
  const reader = Latest.attach(handle).reader();
  const check = new ItemCheck(round);
  for (let next = reader.nextSync(); next !== null; next = reader.nextSync()) check.take(next.value);
  reader.close();
  return check.tally;
}

/** `route(ports)` gives the function that posts an item. */
const openPorts = (route) => (workers, round) => {
  const channels = workers.map(() => new MessageChannel());
  const ports = channels.map(({ port1 }) => port1);
  return {
    jobs: channels.map(({ port2 }, i) => workers[i].run(readPort, { port: port2, round }, [port2])),
    write: route(ports),
    end() {
      for (const port of ports) port.close();
    },
  };
};

export async function readPort({ port, round }) {
  const check = new ItemCheck(round);
  const take = (bytes) => {
    for (let at = 0; at < bytes.length; at += ITEM_BYTES) check.take(bytes, ITEM_BYTES, at);
  };
  port.on('message', (first) => {
    take(first);
    // Draining the port spares an event for each message.
    for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) take(next.message);
  });
  await once(port, 'close');
  return check.tally;
}

const inTurn = (ports) => (item, id) => ports[id % ports.length].postMessage(item);

const toAll = (ports) => (item) => {
  for (const port of ports) port.postMessage(item);
};

const PACKED = 64;

function packing(post) {
  const pack = new Uint8Array(PACKED * ITEM_BYTES);
  return (item, id) => {
    pack.set(item, (id % PACKED) * ITEM_BYTES);
    if (id % PACKED === PACKED - 1) post(pack, Math.floor(id / PACKED));
  };
}

const itemsRow = (name, subject, checkTallies, contenders) => ({
  name,
  title: `${subject}, 200,000 items of 64 bytes, 2 workers`,
  kind: 'speed',
  size: 200_000,
  contenders: contenders.map((contender) => writing(checkTallies, ...contender)),
});

export const rows = [
  itemsRow('queue', 'WorkQueue', checkEachOnce, [
    ['WorkQueue', 'ours', openQueue],
    ['postMessage', 'peer', openPorts(inTurn)],
  ]),
  itemsRow('queue-batch', `WorkQueue in batches of ${PACKED}`, checkEachOnce, [
    ['WorkQueue, pushManyFrom', 'ours', openBatchQueue(pushingPacked)],
    ['WorkQueue, pushMany', 'ours', openBatchQueue(pushingArrays)],
    ['postMessage', 'peer', openPorts((ports) => packing(inTurn(ports)))],
  ]),
  itemsRow('latest', 'Latest', checkAllSawLast, [
    ['Latest', 'ours', openLatest],
    ['postMessage', 'peer', openPorts(toAll)],
  ]),
];
