import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from './project.js';

const require = createRequire(import.meta.url);
const DIST = join(ROOT, 'dist');
const ENTRIES = Object.keys(require('bytecatcher/package.json').exports)
  .filter((path) => path !== './package.json')
  .map((path) => ({ specifier: `bytecatcher${path.slice(1)}`, file: path.slice(2) || 'index' }));

function parse(file) {
  return ts.createSourceFile(file, readFileSync(join(DIST, file), 'utf8'), ts.ScriptTarget.Latest, true);
}

function exportsOf(file) {
  const names = parse(file)
    .statements.filter(ts.isExportDeclaration)
    .flatMap(({ exportClause }) => exportClause.elements);
  return names.map(({ name }) => name.text).sort();
}

/** The exports that the compiler lets a program use as values. */
function valuesOf(file) {
  const path = join(DIST, file);
  const program = ts.createProgram([path], { noLib: true, types: [], module: ts.ModuleKind.Node16 });
  const checker = program.getTypeChecker();
  const module = checker.getTypeOfSymbol(checker.getSymbolAtLocation(program.getSourceFile(path)));
  return checker
    .getPropertiesOfType(module)
    .map(({ name }) => name)
    .sort();
}

/** The bundler keeps just the declarations that an export reaches, so these are all of them. */
function describeTypes(extension) {
  const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
  const print = (node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
  const statements = readdirSync(DIST)
    .filter((file) => file.endsWith(extension))
    .flatMap((file) => parse(file).statements);
  const imports = statements
    .filter((node) => ts.isImportDeclaration(node) && !node.moduleSpecifier.text.startsWith('.'))
    .map(print);
  const declarations = statements
    .filter((node) => !ts.isImportDeclaration(node) && !ts.isExportDeclaration(node))
    .map((node) => `${node.name?.text}\0${print(node)}`)
    .sort()
    .map((keyed) => keyed.split('\0')[1])
    .map((text) => (/^type .{110,}$/.test(text) ? text.replaceAll(' | ', '\n    | ') : text));
  const lists = ENTRIES.map(({ specifier, file }) =>
    [`'${specifier}' exports`, ...exportsOf(file + extension)].join('\n    '),
  );
  return `${[...lists, [...new Set(imports)].sort().join('\n'), ...declarations].join('\n\n')}\n`;
}

test('the public types are as recorded (to accept a change: npm test -- public-types --update)', async () => {
  await expect(describeTypes('.d.ts')).toMatchFileSnapshot('public-types.txt');
});

test('CommonJS has the same types', () => {
  expect(describeTypes('.d.cts')).toBe(describeTypes('.d.ts'));
});

test.each(ENTRIES)('$specifier declares exactly the values that it exports', async ({ specifier, file }) => {
  expect(Object.keys(await import(specifier)).sort()).toEqual(valuesOf(`${file}.d.ts`));
  expect(Object.keys(require(specifier)).sort()).toEqual(valuesOf(`${file}.d.cts`));
});
