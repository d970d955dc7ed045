const FILES = [
  'consumers',
  'everyday',
  'child',
  'commands',
  'import',
  'workers',
  'redis',
  'stored',
  'lines',
  'ring',
  'fanout',
  'items',
  'handoff',
  'growth',
  'memory',
];

/**
 * A row has a `name`, a `title`, a `size` (the amount of work, which `--scale` multiplies, in whole `step`s of
 * 64 by default), `contenders`, and a `kind`, which says what is reported:
 *
 * - `speed`: the fastest peer's time over ours.
 * - `growth`: our time over that of the base.
 * - `memory`: our peak RSS.
 *
 * A contender has a `name` and a `role`: `ours`, `peer`, `base`, or `aside` for one that is shown for
 * reference and not counted. Its `run({ size, everyByte })` does one round in a process of its own,
 * throws if the output is wrong, and resolves to the time in ms.
 */
export const rows = [];

for (const file of FILES) {
  const module = new URL(`./${file}.js`, import.meta.url).href;
  for (const row of (await import(module)).rows) rows.push({ ...row, module });
}
