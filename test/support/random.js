/** Added to every seed. `npm run soak` sets it, so that the same tests meet fresh cases. */
export const SEED = Number(process.env.SEED ?? 0);

/** A seeded generator (SplitMix32), so that a failing case can be run again. */
export function seeded(seed) {
  let state = (seed + SEED) | 0;
  const next = () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
  /** From `min` to `max`, both included. */
  const int = (min, max) => min + Math.floor(next() * (max - min + 1));
  return {
    next,
    int,
    chance: (odds) => next() < odds,
    pick: (choices) => choices[int(0, choices.length - 1)],
  };
}
