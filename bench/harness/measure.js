import { Lane } from './lane.js';

const WARM_UP = { rounds: 5, leastMs: 300, mostMs: 700 };
/** A contender that has spent this long on timed rounds in one process takes no more than `rounds` there. */
const SLOW = { ms: 600, rounds: 2 };

/** Runs a row. Each contender comes back with its `samples` in ms and its `peakBytes`, or with an `error`. */
export async function measure(row, options) {
  // Whole multiples of 64 suit most rows' chunks, items and batches.
  const { step = 64 } = row;
  const size = Math.ceil((row.size * options.scale) / step) * step;
  const entries = row.contenders.map(({ name, role }) => ({ name, role, samples: [], peakBytes: 0 }));
  const schedule = row.kind === 'memory' ? inFreshProcesses : inWarmProcesses;
  // One process can be a third slower than the next through all its rounds, so no one process decides.
  for (let i = 0; i < options.processes; i++) {
    await schedule(entries, (entry) => new Lane(row, entry, options), size, options.rounds);
  }
  return entries;
}

async function inWarmProcesses(entries, openLane, size, rounds) {
  const lanes = new Map();
  await takeTurns(entries, 1, async (entry) => {
    const lane = openLane(entry);
    lanes.set(entry, lane);
    // No collection is ever forced, so a later peak would count the garbage of earlier rounds.
    const { peakBytes } = await lane.run({ size, everyByte: false });
    entry.peakBytes = Math.max(entry.peakBytes, peakBytes);
    await lane.run({ size, everyByte: true });
    await warmUp(lane, size);
  });
  const spent = new Map(entries.map((entry) => [entry, 0]));
  await takeTurns(entries, rounds, async (entry, round) => {
    if (round >= SLOW.rounds && spent.get(entry) > SLOW.ms) return;
    const { ms } = await lanes.get(entry).run({ size, everyByte: false });
    entry.samples.push(ms);
    spent.set(entry, spent.get(entry) + ms);
  });
  for (const lane of lanes.values()) await lane.close();
}

/** Every worker compiles its own code, which takes several rounds when workers outnumber cores. */
async function warmUp(lane, size) {
  const start = performance.now();
  for (let round = 1; ; round++) {
    await lane.run({ size, everyByte: false });
    if (performance.now() - start > (round < WARM_UP.rounds ? WARM_UP.mostMs : WARM_UP.leastMs)) return;
  }
}

async function inFreshProcesses(entries, openLane, size) {
  await takeTurns(entries, 1, async (entry) => {
    const lane = openLane(entry);
    const { ms, peakBytes } = await lane.run({ size, everyByte: true });
    await lane.close();
    entry.samples.push(ms);
    entry.peakBytes = Math.max(entry.peakBytes, peakBytes);
  });
}

/** Each round starts one contender further on. One that fails takes no further turn. */
async function takeTurns(entries, rounds, turn) {
  for (let round = 0; round < rounds; round++) {
    for (let i = 0; i < entries.length; i++) {
      const entry = entries[(round + i) % entries.length];
      if (entry.error) continue;
      await turn(entry, round).catch((error) => {
        entry.error = error.message;
      });
    }
  }
}
