import { median, spread } from './statistics.js';

/** For each kind of row that has a ratio: whom ours is compared with, and how. */
const RATIOS = {
  speed: { against: 'peer', of: (ours, peer) => peer.medianMs / ours.medianMs },
  growth: { against: 'base', of: (ours, base) => ours.medianMs / base.medianMs },
};

/** Turns a row's measurements into its part of the results. */
export function compare({ name, title, kind }, entries) {
  const contenders = entries.map(summarize);
  const ratio = RATIOS[kind];
  const rivals = contenders.filter(({ role }) => role === ratio?.against);
  // Without the one that failed, "the fastest" might flatter us.
  if (rivals.length > 0 && !rivals.some(({ error }) => error)) {
    const [fastest] = rivals.sort((a, b) => a.medianMs - b.medianMs);
    for (const ours of contenders.filter(({ role, error }) => role === 'ours' && !error)) {
      Object.assign(ours, { ratio: Number(ratio.of(ours, fastest).toPrecision(4)), against: fastest.name });
    }
  }
  return { name, title, kind, contenders };
}

function summarize({ name, role, samples, peakBytes, error }) {
  if (error) return { name, role, error };
  return {
    name,
    role,
    rounds: samples.length,
    medianMs: Number(median(samples).toPrecision(5)),
    spread: Number(spread(samples).toFixed(3)),
    peakMiB: Math.ceil(peakBytes / 2 ** 20),
  };
}
