import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Catcher } from 'bytecatcher';
import { LineCheck, logOfSize } from '../workloads/log.js';
import { timed } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

const splitting = (name, role, consume) => ({
  name,
  role,
  async run(round) {
    const chunks = logOfSize(round.size).chunks.values();
    const stream = readableOf(() => chunks.next().value ?? null);
    const check = new LineCheck(round);
    const ms = await timed(() => consume(stream, check));
    check.finish();
    return ms;
  },
});

const readline = (input) => createInterface({ input, crlfDelay: Infinity });

export const rows = [
  {
    name: 'lines',
    title: 'Lines of a 100 MB ASCII log, with for await',
    kind: 'speed',
    size: 100_000_000,
    contenders: [
      splitting('Catcher', 'ours', async (stream, check) => {
        const catcher = Catcher.from(stream);
        for await (const line of catcher.cursor().lines()) check.take(line);
        catcher.close();
      }),
      splitting('node:readline', 'peer', async (stream, check) => {
        for await (const line of readline(stream)) check.take(line);
      }),
      // A callback cannot hold the source back, and pays for no promise.
      splitting("node:readline, 'line' events", 'aside', (stream, check) =>
        once(
          readline(stream).on('line', (line) => check.take(line)),
          'close',
        ),
      ),
    ],
  },
];
