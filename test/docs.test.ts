import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import ts from 'typescript';
import { beforeAll, describe, expect, test } from 'vitest';

const ENTRY_POINTS = ['index', 'ring', 'fanout', 'latest', 'queue', 'replay', 'http', 'redis'].map((name) =>
  resolve(`dist/${name}.d.ts`),
);
const FENCE = /^( *)```(\w*)\n([\s\S]*?)^\1```$/gm;

const guides = readdirSync('docs').filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...guides.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
const prose = (page) => read(page).replace(FENCE, '');

/** Each block is a module beside its page, padded so that an error's line number is the page's. */
function codeBlocks(page) {
  const text = read(page);
  return [...text.matchAll(FENCE)]
    .filter(([, , language]) => language === 'ts' || language === 'typescript')
    .map(({ 3: code, index }) => {
      const line = text.slice(0, index).split('\n').length;
      return [resolve(`${page}.${line}.mts`), '\n'.repeat(line) + code];
    });
}

function linksOf(page) {
  const targets = [...prose(page).matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

function anchorsOf(page) {
  const headings = [...prose(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-'));
}

test.each(pages)('the links in %s resolve', (page) => {
  const broken = linksOf(page).filter((link) => {
    const [path, anchor] = link.split('#');
    const target = path ? resolve(dirname(page), path) : page;
    return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test("the README links to every page but the maintainers', which are not in the package", () => {
  const packaged = pages.slice(1).filter((page) => !/internals|testing/.test(page));
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(packaged));
});

describe('against the built types', () => {
  const blocks = new Map(pages.flatMap(codeBlocks));
  let program: ts.Program;
  let checker: ts.TypeChecker;
  let host: ts.CompilerHost;

  beforeAll(() => {
    if (!ENTRY_POINTS.every(existsSync)) throw new Error('dist has no types. Run `npm run build` first.');
    const options = {
      strict: true,
      skipLibCheck: true,
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      lib: ['lib.es2024.d.ts', 'lib.esnext.disposable.d.ts'],
      types: ['node'],
    };
    host = ts.createCompilerHost(options);
    host.readFile = (path) => blocks.get(resolve(path)) ?? ts.sys.readFile(path);
    program = ts.createProgram([...blocks.keys(), ...ENTRY_POINTS], options, host);
    checker = program.getTypeChecker();
  });

  function exportsOf(entryPoint) {
    const exported = checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(entryPoint)),
    );
    return exported.map((symbol) =>
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
    );
  }

  const exportedType = (name) =>
    checker.getDeclaredTypeOfSymbol(exportsOf(ENTRY_POINTS[0]).find((symbol) => symbol.name === name));

  /** The fields of every parameter called `options` in the package's declarations. */
  function optionNames() {
    const names = new Set();
    const visit = (node) => {
      if (ts.isParameter(node) && node.name.getText() === 'options') {
        const type = checker.getTypeAtLocation(node).getNonNullableType();
        for (const { name } of type.getProperties()) names.add(name);
      }
      ts.forEachChild(node, visit);
    };
    for (const file of program.getSourceFiles())
      if (resolve(file.fileName, '..') === resolve('dist')) visit(file);
    return [...names];
  }

  function missingFromReference(names) {
    const spans = prose('docs/reference.md').match(/`[^`]+`/g);
    const named = new Set(spans.flatMap((span) => span.match(/\w+/g)));
    return names.filter((name) => !named.has(name));
  }

  test('every code block compiles', () => {
    const errors = [...blocks.keys()].flatMap((path) => {
      const file = program.getSourceFile(path);
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    });
    expect(blocks.size).toBeGreaterThan(0);
    expect(ts.formatDiagnostics(errors, host)).toBe('');
  });

  test('the reference has a row for each error code, and for no other', () => {
    const codes = exportedType('CatcherErrorCode').types.map(({ value }) => value);
    const rows = [...read('docs/reference.md').matchAll(/^\| `(ERR_\w+)` +\|/gm)].map(([, code]) => code);
    expect(rows.sort()).toEqual(codes.sort());
  });

  test('the reference names every option', () => {
    const names = optionNames();
    expect(names).toEqual(expect.arrayContaining(['whenFull', 'follow', 'tagDelay', 'onConsumed', 'codec']));
    expect(missingFromReference(names)).toEqual([]);
  });

  test('the reference names every export', () => {
    expect(missingFromReference(ENTRY_POINTS.flatMap(exportsOf).map(({ name }) => name))).toEqual([]);
  });

  test.each(['Catcher', 'Cursor', 'Writer'])('the reference names every member of %s', (type) => {
    const members = exportedType(type).getProperties();
    expect(
      missingFromReference(members.map(({ name }) => name).filter((name) => /^[a-z]/.test(name))),
    ).toEqual([]);
  });
});
