// Draws docs/performance.svg from bench/results.json, and prints the same results as Markdown tables.
// Usage: node bench/chart.js [RESULTS.json [CHART.svg]]
import { readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './harness/svg.js';
import { describeRun, rowsAsMarkdown } from './harness/tables.js';

const SECTIONS = { speed: 'Speed', growth: 'Growth', memory: 'Memory' };

const [
  input = new URL('./results.json', import.meta.url),
  output = new URL('../docs/performance.svg', import.meta.url),
] = process.argv.slice(2);

const results = JSON.parse(readFileSync(input, 'utf8'));
writeFileSync(output, drawChart(results));

console.log(describeRun(results));
for (const [kind, heading] of Object.entries(SECTIONS)) {
  const rows = results.rows.filter((row) => row.kind === kind);
  if (rows.length > 0) console.log(`\n## ${heading}\n\n${rowsAsMarkdown(rows)}`);
}
