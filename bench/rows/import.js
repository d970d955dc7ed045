import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { median } from '../harness/statistics.js';

const BENCH = fileURLToPath(new URL('..', import.meta.url));

/** The first import starts Node's loader, which would count against whichever package came first. */
const programFor = (specifier, exported) => `
  await import('data:text/javascript,');
  const start = performance.now();
  const loaded = await import('${specifier}');
  const ms = performance.now() - start;
  if (typeof loaded.${exported} !== 'function') throw new Error('${exported} is missing');
  console.log(ms);`;

const importing = (specifier, exported, role) => ({
  name: specifier,
  role,
  async run({ size }) {
    const args = ['--input-type=module', '-e', programFor(specifier, exported)];
    const times = [];
    while (times.length < size) {
      times.push(Number((await promisify(execFile)(process.execPath, args, { cwd: BENCH })).stdout));
    }
    return median(times);
  },
});

export const rows = [
  {
    name: 'import',
    title: 'Importing the package in a fresh process',
    kind: 'speed',
    size: 3,
    step: 1,
    contenders: [importing('bytecatcher', 'Catcher', 'ours'), importing('tinyexec', 'x', 'peer')],
  },
];
