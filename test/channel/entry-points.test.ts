import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const require = createRequire(import.meta.url);
const CLASSES = {
  index: ['Catcher'],
  ring: ['Ring'],
  fanout: ['Fanout'],
  latest: ['Latest'],
  queue: ['WorkQueue', 'Handoff'],
};
const DIST = dirname(require.resolve('bytecatcher'));

/** The text of a built file and of all that it loads. */
function loadedBy(file, seen = new Set()) {
  if (seen.has(file)) return '';
  seen.add(file);
  const text = readFileSync(join(DIST, file), 'utf8');
  const imports = [...text.matchAll(/\b(?:from|import|require)[ (]["']\.\/([\w-]+\.c?js)["']/g)];
  return text + imports.map(([, next]) => loadedBy(next, seen)).join('');
}

const cases = Object.keys(CLASSES).flatMap((entry) => [
  [entry, 'js'],
  [entry, 'cjs'],
]);

test.each(cases)('%s.%s loads no buffer of another entry point', (entry, extension) => {
  const text = loadedBy(`${entry}.${extension}`);
  const defines = (name) => new RegExp(`\\b(var|class) _?${name}\\b`).test(text);
  const foreign = Object.entries(CLASSES).flatMap(([other, names]) => (other === entry ? [] : names));
  expect(foreign.filter(defines)).toEqual([]);
  if (entry === 'latest' || entry === 'queue') expect(CLASSES[entry].filter(defines)).toEqual(CLASSES[entry]);
});

test.each(['latest', 'queue'])('bytecatcher/%s exports its buffers and nothing else', async (entry) => {
  const specifier = `bytecatcher/${entry}`;
  const expected = CLASSES[entry].toSorted();
  expect(Object.keys(await import(specifier)).sort()).toEqual(expected);
  expect(Object.keys(require(specifier)).sort()).toEqual(expected);
});
