import { Catcher } from 'bytecatcher';
import { sharedCatcher } from '../contenders/catcher-to-workers.js';
import { WINDOW } from '../contenders/window.js';
import { checkChunks, freshChunkSupply } from '../workloads/bytes.js';
import { GiB, MiB, timed } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

const memoryRow = (name, title, size, run) => ({
  name,
  title,
  kind: 'memory',
  size,
  contenders: [
    { name: 'Catcher', role: 'ours', run: (round) => run(readableOf(freshChunkSupply(round.size)), round) },
  ],
});

async function throughWindow(stream, round) {
  const { crew, send } = sharedCatcher({ ...WINDOW, maxBytes: 8 * MiB });
  const workers = await crew(1);
  return timed(() => send(stream, workers, round));
}

function spillAndReadTwice(stream, round) {
  return timed(async () => {
    const catcher = Catcher.from(stream, { whenFull: 'spill', maxBytes: 16 * MiB });
    await catcher.load();
    await checkChunks(catcher.cursor(), round);
    await checkChunks(catcher.cursor(), round);
    catcher.close();
  });
}

export const rows = [
  memoryRow('memory-short', '512 MiB through an 8 MiB window to a worker', 512 * MiB, throughWindow),
  memoryRow('memory-long', '5 GiB through an 8 MiB window to a worker', 5 * GiB, throughWindow),
  memoryRow('memory-spill', '2 GiB spilled at 16 MiB and read back twice', 2 * GiB, spillAndReadTwice),
];
