import { readFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from './project.js';

const OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.esnext.d.ts'],
  types: [],
};
const DIST = join(ROOT, 'dist');

/**
 * What an editor would show no text for: the exports of `entryPoints`, their members, and the members of what
 * those give and take as options. The types of parameters and options may only be the shape of a foreign object.
 */
function undocumented(entryPoints, readFile = ts.sys.readFile) {
  const program = ts.createProgram(
    entryPoints,
    OPTIONS,
    Object.assign(ts.createCompilerHost(OPTIONS), { readFile }),
  );
  const checker = program.getTypeChecker();
  const missing = new Set();
  const seen = new Set();
  const isOurs = (node) => resolve(node.getSourceFile().fileName, '..') === DIST;
  const isHidden = (node) =>
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier ||
    (node.name && ts.isPrivateIdentifier(node.name));

  function visitSymbol(symbol, parent = '') {
    const [node] = symbol.declarations ?? [];
    if (!node || !isOurs(node) || isHidden(node) || seen.has(node)) return;
    seen.add(node);
    const own = node.name?.getText() ?? symbol.name;
    const name = parent ? `${node.parent.name?.text ?? parent}.${own}` : own;
    if (symbol.getDocumentationComment(checker).length === 0) missing.add(name);
    if (/Options$|\(options\)$/.test(parent)) return;
    if (symbol.flags & ts.SymbolFlags.Value) visitType(checker.getTypeOfSymbol(symbol), name);
    if (symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface))
      visitType(checker.getDeclaredTypeOfSymbol(symbol), name);
    else if (symbol.flags & ts.SymbolFlags.TypeAlias && !ts.isUnionTypeNode(node.type))
      visitType(checker.getDeclaredTypeOfSymbol(symbol), name);
  }

  function visitType(type, name) {
    if (seen.has(type)) return;
    seen.add(type);
    if (type.isUnion()) for (const part of type.types) visitType(part, name);
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return;
    if (type.objectFlags & ts.ObjectFlags.Reference)
      for (const argument of checker.getTypeArguments(type)) visitType(argument, name);
    for (const member of type.getProperties()) visitSymbol(member, name);
    for (const signature of type.getCallSignatures().filter(({ declaration }) => isOurs(declaration))) {
      visitType(signature.getReturnType(), `${name}()`);
      const options = signature.parameters.find((parameter) => parameter.name === 'options');
      if (options) visitType(checker.getTypeOfSymbol(options), `${name}(options)`);
    }
  }

  for (const path of entryPoints) {
    const file =
      program.getSourceFile(path) ?? expect.fail(`No ${basename(path)}. Run \`npm run build\` first.`);
    for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(file)))
      visitSymbol(symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  }
  return [...missing].sort();
}

test('every public member has hover text', () => {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const entryPoints = Object.values(exports).flatMap((entry) =>
    entry.import ? [join(ROOT, entry.import.types)] : [],
  );
  expect(entryPoints).toHaveLength(8);
  expect(undocumented(entryPoints)).toEqual([]);
});

test('the check finds an export, a member, an option and a part of a result that have none', () => {
  const path = join(DIST, 'sample.d.ts');
  const sample = `
    /** Text. */
    export declare class Box {
      private hidden;
      static create(): Box;
      /** Text. */
      open(from: { foreign: 1 }, options?: { force?: boolean }): Promise<{ size: number }>;
      /** @param reason A tag alone says nothing of the call. */
      close(reason: unknown): void;
    }
    export type Bare = 1;`;
  expect(undocumented([path], (name) => (resolve(name) === path ? sample : ts.sys.readFile(name)))).toEqual([
    'Bare',
    'Box.close',
    'Box.create',
    'Box.open().size',
    'Box.open(options).force',
  ]);
});
