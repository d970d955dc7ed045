export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** The part of a round that is on the clock, in ms. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Makes a value in the first round, and hands it to the later ones. */
export function keptAcrossRounds(make) {
  const kept = new Map();
  return (key) => {
    if (!kept.has(key)) kept.set(key, make(key));
    return kept.get(key);
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
