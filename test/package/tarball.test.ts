import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import ts from 'typescript';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CONSUMED, consume, copyCheckout, makeProject, makeTempFolder, ROOT, run } from './project.js';

const temp = makeTempFolder();
const project = join(temp, 'project');
const installed = join(project, 'node_modules/bytecatcher');
let packed: string[];

beforeAll(async () => {
  const copy = join(temp, 'copy');
  copyCheckout(copy, { built: true });
  // The copy is built already, and npm 10 runs `prepare` even with --ignore-scripts.
  const manifest = JSON.parse(readFileSync(join(copy, 'package.json'), 'utf8'));
  delete manifest.scripts.prepare;
  writeFileSync(join(copy, 'package.json'), JSON.stringify(manifest));
  const [{ filename, files }] = Object.values(JSON.parse(await run(copy, 'npm', 'pack', '--json')));
  packed = files.map(({ path }) => path);
  await makeProject(project, join(copy, filename));
  for (const name of ['typed.mts', 'typed.cts']) copyFileSync(join(project, 'typed.ts'), join(project, name));
}, 120_000);

afterAll(() => rmSync(temp, { recursive: true, force: true }));

test('the tarball holds the build, its source, the manual, the examples and the licence, and nothing else', () => {
  const wanted = [
    /^dist\/[\w-]+\.(c?js(\.map)?|d\.c?ts)$/,
    /^src\/[\w/-]+\.ts$/,
    /^docs\/(?!internals|testing)[\w/-]+\.(md|svg|json)$/,
    /^examples\/[\w/.-]+\.(js|rec|html)$/,
    /^(package\.json|README\.md|LICENSE)$/,
  ];
  expect(packed.filter((path) => !wanted.some((pattern) => pattern.test(path)))).toEqual([]);
  expect(packed).toContain('LICENSE');
});

test('no link in the manual leads out of the package', () => {
  const links = packed
    .filter((path) => path.endsWith('.md'))
    .flatMap((page) =>
      [...readFileSync(join(installed, page), 'utf8').matchAll(/\]\((?![a-z]+:)([^)\s#]+)[^)\s]*\)/g)].map(
        ([, target]) => join(dirname(page), target),
      ),
    );
  expect(links).toContain(join('docs', 'reference.md'));
  expect(links.filter((target) => !existsSync(join(installed, target)))).toEqual([]);
});

test.each([
  ['module', "import { Catcher } from 'bytecatcher';"],
  ['commonjs', "const { Catcher } = require('bytecatcher');"],
])('with source maps, a stack trace from a %s program names the line that threw', async (type, load) => {
  const program = `${load} try { Catcher.from([], { nope: 1 }); } catch (error) { console.log(error.stack); }`;
  const stack = await run(
    project,
    process.execPath,
    '--enable-source-maps',
    `--input-type=${type}`,
    '-e',
    program,
  );
  const [, line] = /bytecatcher[\\/]src[\\/]checks\.ts:(\d+)/.exec(stack) ?? expect.fail(stack);
  expect(readFileSync(join(installed, 'src/checks.ts'), 'utf8').split('\n')[line - 1]).toContain(
    'Unknown option',
  );
});

test('every source map names only files that the package has', () => {
  const scripts = packed.filter((path) => /^dist\/.*js$/.test(path));
  const sources = scripts.flatMap(
    (path) => JSON.parse(readFileSync(join(installed, `${path}.map`), 'utf8')).sources,
  );
  expect(sources).toContain('../src/catcher/catcher.ts');
  expect(sources.filter((source) => !packed.includes(posix.join('dist', source)))).toEqual([]);
});

test('it installs no other package', () => {
  const names = readdirSync(join(project, 'node_modules')).filter((name) => !name.startsWith('.'));
  expect(names).toEqual(['bytecatcher']);
});

test.each(['package-lock.json', 'bench/package-lock.json'])('%s names no registry host', (file) => {
  const { packages } = JSON.parse(readFileSync(join(ROOT, file), 'utf8'));
  expect(Object.values(packages).filter(({ resolved }) => resolved?.includes('://'))).toEqual([]);
});

test.each([
  ['import.mjs', 'require.cjs'],
  ['require.cjs', 'import.mjs'],
])('%s uses every entry point, with %s in a worker', async (program, worker) => {
  expect(await consume(project, program, worker)).toEqual(CONSUMED);
});

test.each([
  ['node16', 'node16', ['ES2022'], ['typed.mts', 'typed.cts']],
  ['node16', 'node16', ['ES2022', 'DOM'], ['typed.mts', 'typed.cts']],
  ['bundler', 'preserve', ['ES2022'], ['typed.mts', 'typed.cts']],
  ['bundler', 'esnext', ['ESNext', 'DOM', 'DOM.AsyncIterable'], ['typed.ts']],
  ['node10', 'commonjs', ['ES2022'], ['typed.ts']],
])(
  'strict TypeScript compiles with %s resolution, module %s and lib %j',
  (moduleResolution, module, lib, files) => {
    const compilerOptions = {
      moduleResolution,
      module,
      lib,
      target: 'ES2022',
      strict: true,
      exactOptionalPropertyTypes: true,
      declaration: true,
      skipLibCheck: false,
      types: [],
      typeRoots: [join(ROOT, 'node_modules/@types')],
    };
    const config = ts.parseJsonConfigFileContent({ compilerOptions, files }, ts.sys, project);
    const host = { ...ts.createCompilerHost(config.options), getCurrentDirectory: () => project };
    const program = ts.createProgram(config.fileNames, config.options, host);
    // Checking Node's and TypeScript's own declarations too would take most of the time.
    const ours = program.getSourceFiles().filter(({ fileName }) => join(fileName).startsWith(project));
    const diagnostics = [
      ...config.errors,
      ...program.getOptionsDiagnostics(),
      ...program.getGlobalDiagnostics(),
      ...ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file)),
    ];
    expect(ts.formatDiagnostics(diagnostics, host)).toBe('');
    expect(ours.filter((file) => file.isDeclarationFile).length).toBeGreaterThanOrEqual(5);
  },
);
