import { Ring } from 'bytecatcher/ring';
import { BlockingRingbuf, ringbufName } from '../contenders/ringbuf.js';
import { checkReads, chunkSupply, READ } from '../workloads/bytes.js';
import { crewFor } from '../workloads/crew.js';
import { KiB, MiB, timed } from '../workloads/round.js';

const crew = crewFor(import.meta.url);

/** `open(size)` gives the writer, and the handle that the worker's `job` reads from. */
const streaming = (name, role, job, open) => ({
  name,
  role,
  async run(round) {
    const [worker] = await crew(1);
    const nextBlock = chunkSupply(round.size, READ);
    return timed(() => {
      const { writer, handle } = open(round.size);
      const done = worker.run(job, { handle, round });
      for (let block = nextBlock(); block !== null; block = nextBlock()) writer.writeSync(block);
      writer.end?.();
      return done;
    });
  },
});

const ring = streaming('Ring', 'ours', readRing, () => {
  const created = Ring.create({ capacity: MiB });
  return { handle: created.share(), writer: created.writer() };
});

export function readRing({ handle, round }) {
  const reader = Ring.attach(handle).reader();
  checkReads(reader, round);
  reader.close();
}

const ringbuf = (settings) =>
  streaming(ringbufName(settings), 'peer', readRingbuf, (size) => {
    const handle = BlockingRingbuf.allocate(settings, size);
    return { handle, writer: new BlockingRingbuf(handle) };
  });

export function readRingbuf({ handle, round }) {
  checkReads(new BlockingRingbuf(handle), round);
}

export const rows = [
  {
    name: 'ring',
    title: 'Ring, 512 MiB to a worker in 4 KiB blocks',
    kind: 'speed',
    size: 512 * MiB,
    // A ring that stays in the cache and a short spin were the fastest on Node 20.
    contenders: [ring, ...[1, 8].map((width) => ringbuf({ capacity: 256 * KiB, width, spins: 1000 }))],
  },
];
