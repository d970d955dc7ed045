import { sharedCatcher } from '../contenders/catcher-to-workers.js';
import { copiesAlone } from '../contenders/floors.js';
import { messages, ringbufs, webStreams } from '../contenders/peers-to-workers.js';
import { WINDOW } from '../contenders/window.js';
import { chunkSupply, HashCheck } from '../workloads/bytes.js';
import { KiB, keptAcrossRounds, MiB, timed } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

const hashOf = keptAcrossRounds((size) => {
  const check = new HashCheck();
  const next = chunkSupply(size);
  for (let chunk = next(); chunk; chunk = next()) check.take(chunk);
  return check.finish();
});

function workersRow({ count, hashes, contenders, ...row }) {
  const withRun = ({ name, role, crew, send }) => ({
    name,
    role,
    async run(round) {
      const workers = await crew(count);
      const stream = readableOf(chunkSupply(round.size));
      let results;
      const ms = await timed(async () => {
        results = await send(stream, workers, { ...round, hashes });
      });
      if (hashes && results.some((hash) => hash !== hashOf(round.size))) throw new Error('A hash is wrong');
      return ms;
    },
  });
  return { ...row, kind: 'speed', contenders: contenders.map(withRun) };
}

// The fastest of a sweep on Node 20: messages of 1 MiB beat those of 64 and 256 KiB, and rings of 1 MiB beat
// those of 256 KiB and 4 MiB. Spinning is no use with more workers than cores.
const peers = (window) => [
  messages({ batch: MiB, window }),
  webStreams({ batch: MiB }),
  ...[1, 8].map((width) => ringbufs({ capacity: MiB, width, spins: 0 })),
];

const windowRow = (name, way, how, others = [messages({ batch: MiB, window: WINDOW.maxBytes })]) =>
  workersRow({
    name: `workers-${name}`,
    title: `8 workers, 128 MiB, window, ${way}`,
    size: 128 * MiB,
    count: 8,
    contenders: [sharedCatcher(WINDOW, how), ...others],
  });

export const rows = [
  windowRow('borrow', 'borrowing', 'borrow'),
  windowRow('read-64k', '64 KiB readSync', 64 * KiB),
  windowRow('read-4k', '4 KiB readSync', 4 * KiB, [...peers(WINDOW.maxBytes), copiesAlone]),
  windowRow('iterate', 'for await', 'iterate'),
  workersRow({
    name: 'workers-kept',
    title: '16 workers, 10 MiB, all kept, for await',
    size: 10 * MiB,
    count: 16,
    contenders: [sharedCatcher(undefined, 'iterate'), messages({ batch: MiB, window: Infinity })],
  }),
  workersRow({
    name: 'workers-hash',
    title: '2 workers, SHA-256 of 256 MiB, window, borrowing',
    size: 256 * MiB,
    count: 2,
    hashes: true,
    contenders: [sharedCatcher(WINDOW, 'borrow'), messages({ batch: MiB, window: WINDOW.maxBytes })],
  }),
];
