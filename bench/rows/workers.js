import { sharedCatcher } from '../contenders/catcher-to-workers.js';
import { copiesAlone } from '../contenders/floors.js';
import { messages, ringbufs, webStreams } from '../contenders/peers-to-workers.js';
import { WINDOW, withAndWithoutReadAhead } from '../contenders/window.js';
import { chunkSupply } from '../workloads/bytes.js';
import { MiB, timed } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

function workersRow({ count, contenders, ...row }) {
  const withRun = ({ name, role, crew, send }) => ({
    name,
    role,
    async run(round) {
      const workers = await crew(count);
      const stream = readableOf(chunkSupply(round.size));
      return timed(() => send(stream, workers, round));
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

export const rows = [
  workersRow({
    name: 'workers-window',
    title: '8 workers, 128 MiB, window',
    size: 128 * MiB,
    count: 8,
    contenders: [...withAndWithoutReadAhead(sharedCatcher, WINDOW), ...peers(WINDOW.maxBytes), copiesAlone],
  }),
  workersRow({
    name: 'workers-kept',
    title: '16 workers, 10 MB, all kept',
    size: 10_000_000,
    count: 16,
    contenders: [
      sharedCatcher(),
      sharedCatcher({ readAhead: Infinity }, 'Catcher, readAhead Infinity'),
      ...peers(Infinity),
      copiesAlone,
    ],
  }),
];
