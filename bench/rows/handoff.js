import { once } from 'node:events';
import { Catcher } from 'bytecatcher';
import { Handoff } from 'bytecatcher/queue';
import { WINDOW } from '../contenders/window.js';
import { median } from '../harness/statistics.js';
import { crewFor } from '../workloads/crew.js';
import { checkEachOnce, ITEM_BYTES, ItemCheck, stampItem } from '../workloads/items.js';

/** Long enough for the receiver to have gone to sleep, so that every offer pays for a wake-up. */
const PAUSE_MS = 0.25;

const crew = crewFor(import.meta.url);
const neverWoken = new Int32Array(new SharedArrayBuffer(4));

/** `open(worker, data)` starts the worker's job, and gives `offer`, `end` and the promise of its tally. */
const offering = (name, role, open) => ({
  name,
  role,
  async run(round) {
    const [worker] = await crew(1);
    const receivedAt = new BigInt64Array(new SharedArrayBuffer(8 * round.size));
    const { offer, end, job } = open(worker, { receivedAt, round });
    const item = new Uint8Array(ITEM_BYTES);
    const delays = [];
    for (let id = 0; id < round.size; id++) {
      stampItem(item, id, round.everyByte);
      let offeredAt;
      let accepted = false;
      while (Atomics.load(receivedAt, id) === 0n) {
        if (!accepted) {
          offeredAt = process.hrtime.bigint();
          accepted = offer(item);
        }
        Atomics.wait(neverWoken, 0, 0, PAUSE_MS);
      }
      delays.push(Number(receivedAt[id] - offeredAt) / 1e6);
    }
    end();
    checkEachOnce([await job], round.size);
    return median(delays);
  },
});

function receipts({ receivedAt, round }) {
  const check = new ItemCheck(round);
  const take = (item) => {
    Atomics.store(receivedAt, check.tally.count, process.hrtime.bigint());
    check.take(item);
  };
  return { take, tally: check.tally };
}

function openHandoff(worker, data) {
  const handoff = Handoff.create({ maxReceivers: 1, maxItemBytes: ITEM_BYTES });
  const sender = handoff.sender();
  return {
    job: worker.run(readHandoff, { ...data, handle: handoff.share() }),
    offer(item) {
      const accepted = sender.offer(item);
      sender.wakeAll();
      return accepted;
    },
    end: () => sender.end(),
  };
}

export function readHandoff(data) {
  const { take, tally } = receipts(data);
  const receiver = Handoff.attach(data.handle).receiver();
  for (let item = receiver.receiveSync(); item !== null; item = receiver.receiveSync()) take(item);
  receiver.close();
  return tally;
}

function openCatcher(worker, data) {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  return {
    job: worker.run(readCatcher, { ...data, handle: catcher.share() }),
    offer: (item) => writer.writeSync(item),
    end: () => writer.end(),
  };
}

export function readCatcher(data) {
  const { take, tally } = receipts(data);
  const catcher = Catcher.attach(data.handle);
  const cursor = catcher.cursor();
  for (let item = cursor.borrowChunkSync(); item; item = cursor.borrowChunkSync()) take(item);
  catcher.close();
  return tally;
}

function openPort(worker, data) {
  const { port1, port2 } = new MessageChannel();
  return {
    job: worker.run(readPort, { ...data, port: port2 }, [port2]),
    offer(item) {
      port1.postMessage(item);
      return true;
    },
    end: () => port1.close(),
  };
}

export async function readPort(data) {
  const { take, tally } = receipts(data);
  await once(data.port.on('message', take), 'close');
  return tally;
}

export const rows = [
  {
    name: 'workers-delay',
    title: "Median time from a lone write to a worker's read",
    kind: 'speed',
    size: 1024,
    contenders: [offering('Catcher', 'ours', openCatcher), offering('postMessage', 'peer', openPort)],
  },
  {
    name: 'handoff',
    title: 'Handoff, median time from offer to receipt',
    kind: 'speed',
    size: 1024,
    contenders: [offering('Handoff', 'ours', openHandoff), offering('postMessage', 'peer', openPort)],
  },
];
