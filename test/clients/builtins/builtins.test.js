import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { build as vite } from 'vite';
import { installNode } from '../../package/install-node.js';
import { outputOf, path } from '../runners/run.js';

const here = (name) => path(`../builtins/${name}`);
const PRINTED = 'spawned true spilled 416 ERR_ASSERTION\n';

const NODES = {
  Node: [process.execPath],
  'Node 20.0, which lacks process.getBuiltinModule': [installNode('20.0.0'), '--no-warnings'],
};
const RUNTIMES = {
  ...NODES,
  Bun: [path('../node_modules/.bin/bun'), 'run'],
  Deno: [path('../node_modules/.bin/deno'), 'run', '--no-lock', '--allow-all'],
};

describe('the modules that are loaded late work', () => {
  for (const [name, [command, ...args]] of Object.entries(RUNTIMES)) {
    for (const program of ['program.mjs', 'program.cjs']) {
      test(`on ${name}, from ${program}`, async () => {
        assert.equal(await outputOf(command, [...args, here(program)]), PRINTED);
      });
    }
  }
});

const esbuild = createRequire(createRequire(import.meta.url).resolve('tsup'))('esbuild');

const BUNDLERS = {
  esbuild: (entry, format, folder, file) =>
    esbuild.build({
      entryPoints: [entry],
      format,
      outfile: join(folder, file),
      bundle: true,
      platform: 'node',
    }),
  Vite: (entry, format, outDir, entryFileNames) =>
    vite({
      configFile: false,
      logLevel: 'error',
      ssr: { noExternal: true },
      build: { ssr: entry, outDir, minify: true, rolldownOptions: { output: { format, entryFileNames } } },
    }),
};

describe('they work in a bundle', () => {
  // No node_modules is above this folder, so the bundle has to be whole.
  const temp = mkdtempSync(join(tmpdir(), 'bytecatcher-test-'));
  after(() => rmSync(temp, { recursive: true }));

  for (const [name, bundle] of Object.entries(BUNDLERS)) {
    for (const [entry, format, file] of [
      ['program.mjs', 'esm', 'out.mjs'],
      ['program.mjs', 'cjs', 'out.cjs'],
      ['program.cjs', 'cjs', 'out.cjs'],
    ]) {
      test(`that ${name} makes of ${entry} as ${format}`, async () => {
        const folder = mkdtempSync(join(temp, name));
        await bundle(here(entry), format, folder, file);
        for (const [command, ...args] of Object.values(NODES)) {
          assert.equal(await outputOf(command, [...args, join(folder, file)]), PRINTED);
        }
      });
    }
  }
});

describe('mocks of node:child_process and node:fs reach the package', () => {
  test('in Jest, as CommonJS and as ES modules', async () => {
    const config = JSON.stringify({ rootDir: here('.'), transform: {}, testRegex: 'mocks-in-jest' });
    const jest = ['--experimental-vm-modules', path('../node_modules/jest/bin/jest.js'), '--runInBand'];
    assert.match(
      await outputOf(process.execPath, [...jest, '--no-cache', '--config', config]),
      /Tests: +6 passed/,
    );
  });

  test('in Vitest', async () => {
    const args = [path('../../../node_modules/vitest/vitest.mjs'), 'run', '--root', here('.')];
    assert.match(await outputOf(process.execPath, args), /Tests +2 passed/);
  });
});
