import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';

const FILE = new URL('../results.json', import.meta.url);

export function describeMachine() {
  const cpu = cpus()[0]?.model ?? 'unknown CPU';
  const hardware = `${cpu}, ${availableParallelism()} cores, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `Node ${process.version}, ${process.platform} ${process.arch}, ${hardware}`;
}

export function loadResults() {
  return JSON.parse(readFileSync(FILE, 'utf8'));
}

/** Puts a row in place of its earlier result. Rows that no longer exist, or are another machine's, go. */
export function saveRow(row, machine, allRows) {
  const saved = loadResults();
  const known = [row, ...(saved.machine === machine ? saved.rows : [])];
  const rows = allRows.flatMap(({ name }) => known.find((result) => result.name === name) ?? []);
  writeFileSync(FILE, `${JSON.stringify({ machine, rows }, null, 2)}\n`);
}
