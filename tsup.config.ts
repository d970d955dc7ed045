import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { defineConfig, type Options } from 'tsup';

const entry = {
  index: 'src/index.ts',
  ring: 'src/ring/index.ts',
  fanout: 'src/fanout/index.ts',
  latest: 'src/latest/index.ts',
  queue: 'src/queue/index.ts',
  replay: 'src/replay/index.ts',
  http: 'src/http/index.ts',
  redis: 'src/redis/index.ts',
};

// The package has src/, so the maps of each build need no copy of it.
const sourceMaps: Options = {
  sourcemap: true,
  esbuildOptions(options) {
    options.sourcesContent = false;
  },
};

const node: Options = {
  ...sourceMaps,
  entry,
  format: ['esm', 'cjs'],
  target: 'node20',
  // Common code goes into chunks, so that each format has one CatcherError and one exit listener.
  splitting: true,
  // With this, Rollup turns the chunks into CommonJS. Otherwise Sucrase does, and makes closures of each `?.`.
  treeshake: true,
  removeNodeProtocol: false,
  plugins: [
    {
      // src/builtins.ts says why. A `require` in the source would be wrapped in a shim that bundlers cannot follow.
      name: 'require-builtins',
      renderChunk(code) {
        if (this.format !== 'cjs') return;
        return { code: code.replace(/\b(?:getBuiltin|import)\((?="node:)/g, 'require(') };
      },
    },
  ],
  // `npm run typecheck` checks the types. Doing so here too would slow every install from git.
  dts: { banner: '/// <reference types="node" />', compilerOptions: { noCheck: true } },
  // The two builds run side by side.
  clean: ['!http-browser.*'],
};

// The whole entry point, and not only `download`: Jest's jsdom and some servers' bundlers ask for this build too.
const browser: Options = {
  ...sourceMaps,
  entry: { 'http-browser': entry.http },
  format: 'esm',
  platform: 'browser',
  target: 'es2022',
  treeshake: true,
  removeNodeProtocol: false,
  esbuildPlugins: [
    {
      name: 'browser-stand-ins',
      setup(build) {
        const filter = /^node:|\/(builtins|clock)\.js$/;
        build.onResolve({ filter }, () => ({ path: resolve('src/http/browser.ts') }));
      },
    },
  ],
};

export default defineConfig([node, browser]);

// tsup has no hook that runs after the declarations are written.
process.once('beforeExit', () => {
  for (const [name, source] of Object.entries(entry)) {
    for (const file of [`dist/${name}.d.ts`, `dist/${name}.d.cts`].filter(existsSync)) {
      restoreTypeOnlyExports(file, source);
    }
  }
});

/** The declaration bundler exports a class as a value, even if `source` exports only its type. */
function restoreTypeOnlyExports(file: string, source: string): void {
  const lists = readFileSync(source, 'utf8').matchAll(/^export type \{(.*?)\}/gms);
  const types = new Set([...lists].flatMap(([, list]) => list.match(/\w+/g) ?? []));
  const mark = (name: string): string => (types.has(name) ? `type ${name}` : name);
  const declarations = readFileSync(file, 'utf8').replace(
    /^export \{ (.*) \};$/m,
    (_, list: string) => `export { ${list.split(', ').map(mark).join(', ')} };`,
  );
  writeFileSync(file, declarations);
}
