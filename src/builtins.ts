// Node's modules that are slow to load. Each is loaded by its first use,
// because every worker pays for the package's imports again. Import only types from them elsewhere.
//
// In the CommonJS build, tsup.config.ts turns each `getBuiltin` and `import` of a name into a `require`,
// which is what `jest.mock` intercepts and what a bundler can follow.

import nodeModule from 'node:module';

export const nodeAssert = lazy<typeof import('node:assert')>(() => getBuiltin('node:assert'));
export const nodeCrypto = lazy<typeof import('node:crypto')>(() => getBuiltin('node:crypto'));
export const nodeHttp = lazy<typeof import('node:http')>(() => getBuiltin('node:http'));
export const nodeNet = lazy<typeof import('node:net')>(() => getBuiltin('node:net'));
export const nodeStream = lazy<typeof import('node:stream')>(() => getBuiltin('node:stream'));
export const nodeThreads = lazy<typeof import('node:worker_threads')>(() =>
  getBuiltin('node:worker_threads'),
);
export const nodeV8 = lazy<typeof import('node:v8')>(() => getBuiltin('node:v8'));
export const nodeWebStreams = lazy<typeof import('node:stream/web')>(() => getBuiltin('node:stream/web'));
export const nodeZlib = lazy<typeof import('node:zlib')>(() => getBuiltin('node:zlib'));

type ChildProcessModule = typeof import('node:child_process');

/** For a caller that cannot wait. In an ES module, no test runner's mock reaches it. */
export const nodeChildProcess = lazy<ChildProcessModule>(() => getBuiltin('node:child_process'));

/** For starting the user's command: `vi.mock` and `jest.unstable_mockModule` intercept only an `import`. */
export const importChildProcess = lazy<Promise<ChildProcessModule>>(async () => import('node:child_process'));

// After `jest.resetModules()`, a late `require` would get a new mock, and not the one that the test has set up.
declare const jest: unknown;
if (typeof jest !== 'undefined') {
  nodeChildProcess();
  importChildProcess();
}

export function lazy<Module>(load: () => unknown): () => Module {
  let loaded: Module | undefined;
  return () => (loaded ??= load() as Module);
}

/** The build also calls this in place of most imports of a built-in. */
export function getBuiltin(name: string): unknown {
  if (process.getBuiltinModule) return process.getBuiltinModule(name);
  // Before Node 20.16. A bundler must not take this for a `require` that it has to resolve, and any path will
  // do: `import.meta.url` is gone once the package is bundled into CommonJS.
  return Reflect.get(nodeModule, 'createRequire')(process.execPath)(name);
}
