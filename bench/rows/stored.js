import { Catcher } from 'bytecatcher';
import { checkReads, freshChunkSupply } from '../workloads/bytes.js';
import { keptAcrossRounds, MiB, timed } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

const PASSES = 8;

/** `store(stream)` runs once, and gives a function that opens a reader at the start. */
function reading(name, role, store) {
  const stored = keptAcrossRounds((size) => store(readableOf(freshChunkSupply(size))));
  return {
    name,
    role,
    async run(round) {
      const open = await stored(round.size);
      return timed(() => {
        for (let pass = 0; pass < PASSES; pass++) checkReads(open(), round);
      });
    },
  };
}

const catcherAfter = (method) =>
  reading('Catcher', 'ours', async (stream) => {
    const catcher = Catcher.from(stream);
    await catcher[method]();
    return () => catcher.cursor();
  });

class PlainReader {
  #position = 0;
  #bytes;
  #copy;

  constructor(bytes, copy) {
    this.#bytes = bytes;
    this.#copy = copy;
  }

  readSync(into) {
    const count = Math.min(into.length, this.#bytes.length - this.#position);
    this.#copy(into, this.#bytes, this.#position, count);
    this.#position += count;
    return count;
  }
}

const plain = (name, copy) =>
  reading(name, 'peer', async (stream) => {
    const bytes = Buffer.concat(await stream.toArray());
    return () => new PlainReader(bytes, copy);
  });

const storedRow = (name, layout, method) => ({
  name,
  title: `4 KiB readSync of 64 MiB, ${PASSES} times, ${layout}`,
  kind: 'speed',
  size: 64 * MiB,
  contenders: [
    catcherAfter(method),
    // Which is faster depends on the version of Node.
    plain('Buffer copy', (into, bytes, at, count) => bytes.copy(into, 0, at, at + count)),
    plain('Uint8Array set', (into, bytes, at, count) =>
      into.set(new Uint8Array(bytes.buffer, bytes.byteOffset + at, count)),
    ),
  ],
});

export const rows = [
  storedRow('read-rope', 'rope', 'load'),
  storedRow('read-finalized', 'finalised', 'finalize'),
];
