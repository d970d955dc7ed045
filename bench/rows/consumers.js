import { keptInAnArray } from '../contenders/floors.js';
import { capacitor, catcher, clones, iterShare, pipe, streamxTee, webTee } from '../contenders/in-thread.js';
import { WINDOW } from '../contenders/window.js';
import { CHUNK, checkChunks } from '../workloads/bytes.js';
import { KiB, MiB, timed } from '../workloads/round.js';
import { fromChild, fromMemory } from '../workloads/sources.js';

/** With `late`, the consumers start once the whole source is stored. */
function consumersRow({ source, count, late, contenders, ...row }) {
  const withRun = ({ name, role, split }) => ({
    name,
    role,
    async run(round) {
      const start = await source(round.size);
      let output;
      const ms = await timed(async () => {
        output = split(start(), count);
        if (late) await output.stored();
        await Promise.all(output.branches.map((branch) => checkChunks(branch, round)));
      });
      await output.close?.();
      return ms;
    },
  });
  return { ...row, kind: 'speed', contenders: contenders.map(withRun) };
}

// The peers' settings are the fastest of a sweep on Node 20.

// Joining large chunks costs more than it saves. A queue of 32 spares most pauses, and fits in the window.
const LARGE_CHUNK_PEERS = [
  pipe({ highWaterMark: 32 }),
  streamxTee({}),
  clones({ batch: 0, highWaterMark: 16 }),
  webTee({}),
  ...iterShare({ budget: WINDOW.maxBytes }),
];

// Joining small chunks before the split is many times faster than passing each one on.
const JOINED = { batch: 64 * KiB, highWaterMark: 4 };
const SMALL_CHUNK_PEERS = [
  pipe(JOINED),
  streamxTee(JOINED),
  clones(JOINED),
  webTee(JOINED),
  ...iterShare({ ...JOINED, budget: WINDOW.maxBytes }),
  // The fastest peer with no such stage.
  { ...clones({}), name: 'cloneable-readable, defaults', role: 'aside' },
];

// It makes a system call for each write, and allocates a buffer for each read. Large reads pay with 4
// consumers, but not with 16.
const CAPACITOR_FOR_4 = capacitor({ batch: 4 * MiB, readSize: MiB });
const CAPACITOR_FOR_16 = capacitor({ batch: MiB, readSize: 256 * KiB });

const spill = {
  size: 256 * MiB,
  source: fromMemory(CHUNK),
  count: 4,
};
const SPILL = { whenFull: 'spill', maxBytes: 16 * MiB };

export const rows = [
  consumersRow({
    name: 'chunks-large',
    title: '16 consumers, 512 MiB in 64 KiB chunks, window',
    size: 512 * MiB,
    source: fromMemory(CHUNK),
    count: 16,
    contenders: [catcher(WINDOW), ...LARGE_CHUNK_PEERS],
  }),
  consumersRow({
    name: 'chunks-small',
    title: '16 consumers, 8 MiB in 64-byte chunks, window',
    size: 8 * MiB,
    source: fromMemory(64),
    count: 16,
    contenders: [catcher(WINDOW), ...SMALL_CHUNK_PEERS],
  }),
  consumersRow({
    name: 'child-kept',
    title: '16 consumers, 128 MiB from a child, all kept',
    size: 128 * MiB,
    source: fromChild,
    count: 16,
    contenders: [catcher(), CAPACITOR_FOR_16, keptInAnArray],
  }),
  consumersRow({
    ...spill,
    name: 'spill-live',
    title: '256 MiB spilled at 16 MiB, 4 consumers keeping up',
    contenders: [catcher(SPILL), CAPACITOR_FOR_4],
  }),
  consumersRow({
    ...spill,
    name: 'spill-late',
    title: '256 MiB spilled at 16 MiB, 4 consumers afterwards',
    late: true,
    contenders: [catcher(SPILL), CAPACITOR_FOR_4],
  }),
];
