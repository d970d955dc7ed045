import { median, spread } from './statistics.js';

/** For each kind of row: the role that ours is compared with, and the verdict given the fastest in that role. */
const KINDS = {
  speed: {
    against: 'peer',
    verdict: (ours, peer, target) => {
      const ratio = peer && peer.medianMs / ours.medianMs;
      return peer && { ratio, against: peer.name, met: ratio >= target };
    },
  },
  growth: {
    against: 'base',
    verdict: (ours, base, target) => {
      const ratio = base && ours.medianMs / base.medianMs;
      return base && { ratio, against: base.name, met: ratio <= target };
    },
  },
  memory: { verdict: (ours, _, target) => ({ met: ours.peakMiB <= target }) },
};

/** Turns a row's measurements into its part of the results. */
export function judge({ name, title, kind, target }, entries) {
  const { against, verdict } = KINDS[kind];
  const contenders = entries.map(summarize);
  const rivals = contenders.filter(({ role }) => role === against);
  // Without the one that failed, "the fastest" might flatter us.
  const fastest = rivals.some(({ error }) => error)
    ? undefined
    : rivals.sort((a, b) => a.medianMs - b.medianMs)[0];
  for (const contender of contenders) {
    if (contender.role === 'ours' && !contender.error)
      Object.assign(contender, verdict(contender, fastest, target));
  }
  return { name, title, kind, target, contenders };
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
