import { execFile, spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Catcher } from 'bytecatcher';
import { execa } from 'execa';
import { pattern } from '../../test/support/bytes.js';
import { sharedCatcher } from '../contenders/catcher-to-workers.js';
import { pipe, streamxTee } from '../contenders/in-thread.js';
import { messages } from '../contenders/peers-to-workers.js';
import { WINDOW } from '../contenders/window.js';
import { checkChunks, PERIOD } from '../workloads/bytes.js';
import { KiB, keptAcrossRounds, MiB, timed, times } from '../workloads/round.js';

const CONSUMERS = 16;

/** The files that `cat` joins into the stream. It starts in a millisecond, so the start can be on the clock. */
const filesFor = keptAcrossRounds((size) => {
  const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  const [period, rest] = [PERIOD, size % PERIOD].map((length) => {
    writeFileSync(join(folder, `${length}`), pattern(length));
    return join(folder, `${length}`);
  });
  return [...times(Math.floor(size / PERIOD), () => period), rest];
});

/** `start` runs `cat` with the files, and gives the iterables that each have all of its output. */
function catting(name, role, start) {
  const run = (round) => {
    const files = filesFor(round.size);
    return timed(async () => Promise.all((await start(files)).map((chunks) => checkChunks(chunks, round))));
  };
  return { name, role, run };
}

const cursors = (catcher) => times(CONSUMERS, () => catcher.cursor());
const splitting = ({ name, split }) =>
  catting(name, 'peer', (files) => split(spawn('cat', files), CONSUMERS).branches);

const WINDOW_PEERS = [
  splitting(pipe({ highWaterMark: 32 })),
  splitting(streamxTee({})),
  catting('execa', 'peer', (files) => {
    const subprocess = execa('cat', files, { buffer: false, encoding: 'buffer' });
    return times(CONSUMERS, () => subprocess.iterable());
  }),
];

/** `start` runs `cat` with the files, and gives what the contender sends to four workers. */
function cattingToWorkers({ name, role, crew, send }, start) {
  const run = async (round) => {
    const files = filesFor(round.size);
    const workers = await crew(4);
    return timed(async () => send(await start(files), workers, round));
  };
  return { name, role, run };
}

/** `textOf` runs a command, and gives its output. */
function echoing(name, role, textOf) {
  const run = ({ size }) =>
    timed(async () => {
      for (let i = 0; i < size; i++) {
        const text = await textOf('echo', [`${i}`]);
        if (text !== `${i}\n`) throw new Error(`Command ${i} gave ${JSON.stringify(text)}`);
      }
    });
  return { name, role, run };
}

export const rows = [
  {
    name: 'child-borrow',
    title: '16 consumers borrow 128 MiB from Catcher.spawn, window',
    kind: 'speed',
    size: 128 * MiB,
    contenders: [
      catting('Catcher.spawn', 'ours', async (files) =>
        cursors((await Catcher.spawn('cat', files, WINDOW)).output).map((cursor) => cursor.borrowChunks()),
      ),
      ...WINDOW_PEERS,
    ],
  },
  {
    name: 'child-workers',
    title: '4 workers borrow 256 MiB from Catcher.spawn, window',
    kind: 'speed',
    size: 256 * MiB,
    contenders: [
      cattingToWorkers(
        { ...sharedCatcher(undefined, 'borrow'), name: 'Catcher.spawn' },
        async (files) => (await Catcher.spawn('cat', files, WINDOW)).output,
      ),
      ...[256 * KiB, MiB].map((batch) =>
        cattingToWorkers(
          { ...messages({ batch, window: WINDOW.maxBytes }), name: `postMessage, ${batch / KiB} KiB` },
          (files) => spawn('cat', files).stdout,
        ),
      ),
    ],
  },
  {
    name: 'child-spawn',
    title: '16 consumers, 128 MiB from Catcher.spawn, window',
    kind: 'speed',
    size: 128 * MiB,
    contenders: [
      catting('Catcher.spawn', 'ours', async (files) =>
        cursors((await Catcher.spawn('cat', files, WINDOW)).output),
      ),
      ...WINDOW_PEERS,
    ],
  },
  {
    name: 'child-from',
    title: '16 consumers, 128 MiB from a ChildProcess, window',
    kind: 'speed',
    size: 128 * MiB,
    contenders: [
      catting('Catcher.from', 'ours', (files) => cursors(Catcher.from(spawn('cat', files), WINDOW))),
      ...WINDOW_PEERS,
    ],
  },
  {
    name: 'child-spawn-kept',
    title: '128 MiB from Catcher.spawn, all kept',
    kind: 'speed',
    size: 128 * MiB,
    contenders: [
      catting('Catcher.spawn', 'ours', async (files) => {
        const { output } = await Catcher.spawn('cat', files);
        await output.load();
        return [output];
      }),
      catting('chunks kept in an array', 'peer', async (files) => [
        await spawn('cat', files).stdout.toArray(),
      ]),
      catting('execa', 'peer', async (files) => {
        const options = { encoding: 'buffer', maxBuffer: Infinity, stripFinalNewline: false };
        return [[(await execa('cat', files, options)).stdout]];
      }),
    ],
  },
  {
    name: 'child-short',
    title: '200 short commands in a row',
    kind: 'speed',
    size: 200,
    step: 1,
    contenders: [
      echoing('Catcher.spawn', 'ours', async (...command) =>
        (await Catcher.spawn(...command)).output.cursor().text(),
      ),
      echoing('execFile', 'peer', async (...command) => (await promisify(execFile)(...command)).stdout),
      echoing(
        'execa',
        'peer',
        async (...command) => (await execa(...command, { stripFinalNewline: false })).stdout,
      ),
    ],
  },
];
