import { readdirSync, readFileSync } from 'node:fs';
import { sep } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

const DECLARES_A_TYPE = [
  ts.isClassLike,
  ts.isInterfaceDeclaration,
  ts.isTypeAliasDeclaration,
  ts.isEnumDeclaration,
];

/** @param sources The text of each file, by its path. */
function declaredTwice(sources) {
  const files = new Map();
  for (const [file, text] of Object.entries(sources)) {
    const visit = (node) => {
      const name = DECLARES_A_TYPE.some((is) => is(node)) && node.name?.text;
      if (name) files.set(name, [...(files.get(name) ?? []), file]);
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest));
  }
  return [...files]
    .filter(([, list]) => list.length > 1)
    .map(([name, list]) => `${name}: ${list.join(', ')}`);
}

test('each class, interface and type in src/ has a name of its own, so that a search finds the right one', () => {
  const src = new URL('../src/', import.meta.url);
  const files = readdirSync(src, { recursive: true })
    .map((path) => path.replaceAll(sep, '/'))
    .filter((path) => path.endsWith('.ts'));
  expect(files).toContain('catcher/catcher.ts');
  const sources = Object.fromEntries(files.map((file) => [file, readFileSync(new URL(file, src), 'utf8')]));
  expect(declaredTwice(sources)).toEqual([]);
});

test('the check finds a name of any kind, exported or not, and takes no import for one', () => {
  const sources = {
    'a.ts': 'export class Pipe {}',
    'b.ts': 'interface Pipe {}',
    'c.ts': 'function f() { type Pipe = 1; }',
    'd.ts': "import { type Pipe } from './a.js'; export type { Pipe };",
  };
  expect(declaredTwice(sources)).toEqual(['Pipe: a.ts, b.ts, c.ts']);
});
