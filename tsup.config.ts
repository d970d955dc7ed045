import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve, sep } from 'node:path';
import { defineConfig, type Options } from 'tsup';

type EsbuildPlugin = NonNullable<Options['esbuildPlugins']>[number];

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

/** What several entry points share in small pieces. */
const COMMON = /^(?!index)[\w-]+\.ts$|^threads\/.*\.ts$|^sources\/(foreign|time-slice)\.ts$|\/policy\.ts$/;
const BUILTIN_IMPORT = /^import (\w+|\{[^}]*\}) from ('node:(?!module)[\w/]+');/gm;

/** To import a built-in, Node makes a module around it and runs all its lazy getters. Those of fs load `stream`. */
function requireBuiltins(source: string, path: string): string {
  const edited = source.replace(BUILTIN_IMPORT, (line, names: string, name: string) => {
    // Replay is for tests, where a mock of the file system counts for more than a millisecond.
    if (path.startsWith(resolve('src/replay')) && /^'node:(fs|os)\b/.test(name)) return line;
    const pattern = names.replace(/\btype \w+,?/g, '').replaceAll(' as ', ': ');
    return `const ${pattern} = getBuiltin(${name});`;
  });
  if (edited === source) return source;
  return `${edited}import { getBuiltin } from ${JSON.stringify(resolve('src/builtins.ts'))};`;
}

/** Two edits of the source that make the package load faster. Each leaves every line where it is. */
const fastImport: EsbuildPlugin = {
  name: 'fast-import',
  setup(build) {
    const isEsm = build.initialOptions.define?.TSUP_FORMAT === '"esm"';
    const entries = Object.values(entry).map((path) => resolve(path));
    build.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const source = readFileSync(path, 'utf8');
      let contents = isEsm ? requireBuiltins(source, path) : source;
      // esbuild makes a chunk for each set of entry points that share something, and one more file costs Node more
      // than some unused code. If every entry point imports all of COMMON, that becomes one chunk.
      if (entries.includes(path)) contents += "import 'common';";
      return { contents, loader: 'ts' };
    });
    build.onResolve({ filter: /^common$/ }, ({ path }) => ({ path, namespace: 'common', sideEffects: true }));
    build.onLoad({ filter: /^/, namespace: 'common' }, () => {
      const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).map((path) =>
        path.replaceAll(sep, '/'),
      );
      const lines = files.filter((path) => COMMON.test(path)).map((path) => `export * from './${path}';`);
      return { contents: lines.sort().join('\n'), resolveDir: resolve('src') };
    });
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
  esbuildPlugins: [fastImport],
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
