import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { WINDOW } from '../contenders/window.js';
import { checkChunks, checkReads, chunkSupply, expectedByte } from '../workloads/bytes.js';
import { keptAcrossRounds, MiB, timed, times } from '../workloads/round.js';
import { readableOf } from '../workloads/sources.js';

const SEEK_SPAN = 256 * MiB;

/** `run(round, amount)` is measured with the two `amounts`, which map a label to a number. */
function growthRow({ amounts, run, ...row }) {
  const contenders = Object.entries(amounts).map(([name, amount], i) => ({
    name,
    role: i === 0 ? 'base' : 'ours',
    run: (round) => run(round, amount),
  }));
  return { ...row, kind: 'growth', contenders };
}

function stream(round, cursors, options) {
  const source = readableOf(chunkSupply(round.size));
  return timed(async () => {
    const catcher = Catcher.from(source, options);
    await Promise.all(times(cursors, () => checkChunks(catcher.cursor(), round)));
    catcher.close();
  });
}

const streamMore = (options) => (round, factor) =>
  stream({ ...round, size: round.size * factor }, 4, options);

const loaded = keptAcrossRounds(async () => {
  const catcher = Catcher.from(readableOf(chunkSupply(SEEK_SPAN)));
  await catcher.load();
  return catcher;
});

async function seek({ size }, factor) {
  const cursor = (await loaded()).cursor();
  const into = Buffer.alloc(1);
  const ms = await timed(() => {
    for (let i = 0; i < size * factor; i++) {
      const offset = (Math.imul(i, 0x9e3779b1) >>> 0) % SEEK_SPAN;
      cursor.seekSync(offset);
      if (cursor.readSync(into) !== 1 || into[0] !== expectedByte(offset)) {
        throw new Error(`Wrong byte after seeking to ${offset}`);
      }
    }
  });
  cursor.close();
  return ms;
}

async function writeBesideIdle(round, count) {
  const { catcher, writer } = Catcher.withWriter();
  const idle = times(count, () => catcher.cursor());
  const nextChunk = chunkSupply(round.size, 64);
  const ms = await timed(() => {
    for (let chunk = nextChunk(); chunk !== null; chunk = nextChunk()) writer.writeSync(chunk);
  });
  await writer.end();
  checkReads(idle.at(-1) ?? catcher.cursor(), round);
  catcher.close();
  return ms;
}

async function closeWaiting({ size }, factor) {
  const { catcher, writer } = Catcher.withWriter();
  const cursors = times(size * factor, () => catcher.cursor());
  const reads = cursors.map((cursor) => cursor.readChunk().catch((error) => error.code));
  const ms = await timed(() => {
    for (const cursor of cursors) cursor.close();
  });
  if ((await Promise.all(reads)).some((code) => code !== 'ERR_CLOSED'))
    throw new Error('A read was not rejected');
  await writer.end();
  return ms;
}

const recorded = keptAcrossRounds(async (count) => {
  const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  await Recording.of(times(count, chunkSupply(count * 64, 64))).save(join(folder, 'chunks.rec'));
  return join(folder, 'chunks.rec');
});

async function loadAndPlay(round, factor) {
  const count = round.size * factor;
  const path = await recorded(count);
  return timed(async () => checkChunks((await Recording.load(path)).play(), { ...round, size: count * 64 }));
}

/** `output` comes in pieces of 64 bytes, and the cursor catches up with each. */
async function waitForPort(output, options) {
  const bytes = Buffer.from(output);
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  const ms = await timed(async () => {
    const match = cursor.waitFor(/port (\d+)\./, options);
    for (let at = 0; at < bytes.length; at += 64) await writer.write(bytes.subarray(at, at + 64));
    if ((await match)[1] !== '5173' || cursor.position !== bytes.length) throw new Error('Wrong match');
  });
  await writer.end();
  catcher.close();
  return ms;
}

export const rows = [
  growthRow({
    name: 'growth-kept',
    title: 'Ten times the bytes, 4 consumers, all kept',
    size: 200 * MiB,
    amounts: { '200 MiB': 1, '2,000 MiB': 10 },
    run: streamMore(),
  }),
  growthRow({
    name: 'growth-window',
    title: 'Ten times the bytes, 4 consumers, window',
    size: 200 * MiB,
    amounts: { '200 MiB': 1, '2,000 MiB': 10 },
    run: streamMore(WINDOW),
  }),
  growthRow({
    name: 'growth-cursors',
    title: 'Ten times the cursors, 8 MiB, window',
    size: 8 * MiB,
    amounts: { '1,000 cursors': 1000, '10,000 cursors': 10_000 },
    run: (round, cursors) => stream(round, cursors, WINDOW),
  }),
  growthRow({
    name: 'growth-seeks',
    title: 'Ten times the seeks, scattered over 256 MiB',
    size: 200_000,
    amounts: { '200,000 seeks': 1, '2,000,000 seeks': 10 },
    run: seek,
  }),
  growthRow({
    name: 'growth-idle',
    title: '64 MiB in 64-byte writes beside idle cursors',
    size: 64 * MiB,
    amounts: { 'no cursor': 0, '10,000 idle cursors': 10_000 },
    run: writeBesideIdle,
  }),
  growthRow({
    name: 'growth-close',
    title: 'Ten times the waiting cursors, closed oldest first',
    size: 2000,
    step: 1,
    amounts: { '2,000 cursors': 1, '20,000 cursors': 10 },
    run: closeWaiting,
  }),
  growthRow({
    name: 'growth-wait',
    title: "Ten times the coloured lines before a cursor's waitFor matches",
    size: 50_000,
    step: 1,
    amounts: { '50,000 lines': 1, '500,000 lines': 10 },
    run: ({ size }, factor) =>
      waitForPort(`${'\x1b[32m✓\x1b[0m compiled a module\n'.repeat(size * factor)}port 5173.\n`),
  }),
  growthRow({
    name: 'growth-prompt',
    title: 'Ten times the unfinished line before a partial waitFor matches',
    size: MiB,
    amounts: { '1 MiB': 1, '10 MiB': 10 },
    run: ({ size }, factor) => waitForPort(`${'.'.repeat(size * factor)}port 5173.`, { partial: true }),
  }),
  growthRow({
    name: 'growth-replay',
    title: 'Ten times the chunks, loading and playing a recording',
    size: 10_000,
    step: 1,
    amounts: { '10,000 chunks': 1, '100,000 chunks': 10 },
    run: loadAndPlay,
  }),
];
