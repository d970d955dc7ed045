import { parseArgs } from 'node:util';

export const USAGE = `Usage: npm run bench -- [NAME...] [options]

NAME is a row, or the part before a hyphen for a group of rows. The default is every row.

Options:
  --processes N  Processes for each contender, one after another (default 3)
  --rounds N     Timed rounds in each process (default 5; fewer for a slow contender)
  --scale X      Multiply the amount of work by X (default 1)
  --ours         Leave out the peers
  --only TEXT    Run only the contenders with TEXT in their name
  --cpu-prof     Write each contender's CPU profiles to bench/profiles/
  --json         Print JSON, and the table on stderr
  --save         Put these rows into bench/results.json, from which bench/chart.js makes the tables and chart

Rows:`;

const OPTIONS = {
  processes: { type: 'string', default: '3' },
  rounds: { type: 'string', default: '5' },
  scale: { type: 'string', default: '1' },
  ours: { type: 'boolean' },
  only: { type: 'string', default: '' },
  'cpu-prof': { type: 'boolean' },
  json: { type: 'boolean' },
  save: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
};

export function parseCommand(args, allRows) {
  const { values, positionals: names } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const { ours, only, 'cpu-prof': profile, json, save, help } = values;
  const [processes, rounds] = ['processes', 'rounds'].map((name) => positiveInteger(values, name));
  const scale = Number(values.scale);
  if (!Number.isFinite(scale) || scale <= 0) {
    throw new Error(`--scale must be a positive number, not "${values.scale}".`);
  }
  if (save && (ours || only || profile || scale !== 1)) {
    throw new Error('--save takes whole rows: leave out --ours, --only, --scale and --cpu-prof.');
  }

  const wanted = ({ name, role }) => name.includes(only) && (!ours || role === 'ours' || role === 'base');
  const rows = selectRows(allRows, names)
    .map((row) => ({ ...row, contenders: row.contenders.filter(wanted) }))
    .filter((row) => row.contenders.length > 0);
  if (rows.length === 0) throw new Error(`No contender has "${only}" in its name.`);
  return { rows, processes, rounds, scale, profile, json, save, help };
}

function positiveInteger(values, name) {
  const value = Number(values[name]);
  if (Number.isInteger(value) && value >= 1) return value;
  throw new Error(`--${name} must be a positive integer, not "${values[name]}".`);
}

function selectRows(rows, names) {
  if (names.length === 0) return rows;
  const selected = names.flatMap((name) => {
    const exact = rows.filter((row) => row.name === name);
    const found = exact.length > 0 ? exact : rows.filter((row) => row.name.startsWith(`${name}-`));
    if (found.length === 0) throw new Error(`There is no row or group "${name}".`);
    return found;
  });
  return [...new Set(selected)];
}
