import { readdirSync, readFileSync } from 'node:fs';
import { posix, sep } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

/** From the top down. A part imports only itself, the rows below and the last row. `.` is src/ itself. */
const LAYERS = [
  ['index.ts'],
  ['http', 'redis', 'replay'],
  ['catcher'],
  ['commands/run'],
  ['catcher/reading', 'catcher/filling'],
  ['catcher/state'],
  ['ring', 'fanout', 'latest', 'queue'],
  ['channel'],
  ['adapters', 'text'],
  ['transforms'],
  ['sources/source.ts'],
  ['commands'],
  ['sources'],
  ['storage', 'windows'],
  ['threads', '.'],
];
const MAX_FILES = 12;

/** The innermost part that holds `file`, or `undefined`. */
function partOf(file) {
  const parts = LAYERS.flat().filter(
    (part) => part === file || `${posix.dirname(file)}/`.startsWith(`${part}/`),
  );
  return parts.sort((a, b) => b.length - a.length)[0];
}

function misplacedImports(imports) {
  const rowOf = (part) => LAYERS.findIndex((row) => row.includes(part));
  return [...imports].flatMap(([file, targets]) => {
    const part = partOf(file);
    if (!part) return [`${file} is in no layer`];
    return targets.flatMap((target) => {
      const other = partOf(target);
      const allowed = other === part || rowOf(other) > rowOf(part) || rowOf(other) === LAYERS.length - 1;
      return allowed ? [] : [`${file} imports ${target}, which is not below it`];
    });
  });
}

function circles(imports) {
  const found = [];
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) found.push(`circle: ${[...path.slice(path.indexOf(file)), file].join(' > ')}`);
    else if (!done.has(file)) {
      for (const target of imports.get(file) ?? []) visit(target, [...path, file]);
      done.add(file);
    }
  };
  for (const file of imports.keys()) visit(file, []);
  return found;
}

function crowdedFolders(files) {
  const folders = files.map(posix.dirname);
  return [...new Set(folders)].flatMap((folder) => {
    const count = folders.filter((other) => other === folder).length;
    return count > MAX_FILES ? [`${folder} has ${count} files`] : [];
  });
}

/** @param sources The text of each file, by its path in src/. */
function faultsOf(sources) {
  const imports = new Map(
    Object.entries(sources).map(([file, text]) => {
      const names = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
      const own = [...new Set(names)].filter((name) => name.startsWith('.'));
      return [file, own.map((name) => posix.join(posix.dirname(file), name).replace(/\.js$/, '.ts'))];
    }),
  );
  return [...circles(imports), ...misplacedImports(imports), ...crowdedFolders(Object.keys(sources))];
}

test('src/ has no import circle, no import that points upward and no crowded folder', () => {
  const src = new URL('../src/', import.meta.url);
  const files = readdirSync(src, { recursive: true })
    .map((path) => path.replaceAll(sep, '/'))
    .filter((path) => path.endsWith('.ts'));
  expect(files).toContain('catcher/reading/cursor.ts');
  const sources = Object.fromEntries(files.map((file) => [file, readFileSync(new URL(file, src), 'utf8')]));
  expect(faultsOf(sources)).toEqual([]);
});

test.each([
  [
    'circle: text/a.ts > text/b.ts > text/c.ts > text/a.ts',
    {
      'text/a.ts': "import type { B } from './b.js';",
      'text/b.ts': "export { c } from './c.js';",
      'text/c.ts': "type A = import('./a.js').A;",
    },
  ],
  [
    'storage/files/a.ts imports sources/b.ts, which is not below it',
    { 'storage/files/a.ts': "import type { B } from '../../sources/b.js';" },
  ],
  [
    'catcher/reading/a.ts imports catcher/filling/b.ts, which is not below it',
    { 'catcher/reading/a.ts': "import { b } from '../filling/b.js';" },
  ],
  [
    'catcher/filling/a.ts imports catcher/reading/b.ts, which is not below it',
    { 'catcher/filling/a.ts': "import { b } from '../reading/b.js';" },
  ],
  [
    'catcher/state/a.ts imports catcher/b.ts, which is not below it',
    { 'catcher/state/a.ts': "import '../b.js';" },
  ],
  ['http/a.ts imports index.ts, which is not below it', { 'http/a.ts': "import '../index.js';" }],
  ['misc/a.ts is in no layer', { 'misc/a.ts': '' }],
  ['ring has 13 files', Object.fromEntries(Array.from({ length: 13 }, (_, at) => [`ring/${at}.ts`, '']))],
])('the check finds: %s', (fault, sources) => {
  expect(faultsOf(sources)).toEqual([fault]);
});
