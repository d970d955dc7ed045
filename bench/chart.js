// Draws docs/performance.svg from bench/results.json, and renews the tables in docs/performance.md. Each stands
// between two comments, such as <!-- speed --> and <!-- /speed -->. One that has no such place is printed.
import { readFileSync, writeFileSync } from 'node:fs';
import { loadResults } from './harness/results.js';
import { drawChart } from './harness/svg.js';
import { markdownTables } from './harness/tables.js';

const PAGE = new URL('../docs/performance.md', import.meta.url);

const results = loadResults();
writeFileSync(new URL('performance.svg', PAGE), drawChart(results));

let page = readFileSync(PAGE, 'utf8');
for (const [name, content] of Object.entries({ machine: results.machine, ...markdownTables(results.rows) })) {
  const place = new RegExp(`<!-- ${name} -->.*?<!-- /${name} -->`, 's');
  const section = [`<!-- ${name} -->`, content, `<!-- /${name} -->`].join('\n\n');
  if (place.test(page)) page = page.replace(place, () => section);
  else console.log(`${section}\n`);
}
writeFileSync(PAGE, page);
