import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import { posix } from 'node:path';
import { compileFunction } from 'node:vm';
import * as workerThreads from 'node:worker_threads';
import { FILES } from './scheduler.js';

const requireBuiltin = createRequire(import.meta.url);

const ENTRIES = ['index.ts', 'ring/index.ts', 'latest/index.ts', 'queue/index.ts'];
/** The one module with state that a terminated thread would leave behind for the next run. */
const LIFETIME = 'threads/lifetime.ts';

/** Loads the compiled library into one thread, with stand-ins for whatever the scheduler has to control. */
export function loadLibrary(modules, thread) {
  const timers = timersOf(thread);
  const globals = {
    ...thread.memory.globals(),
    ...timers,
    performance: { now: () => thread.loop.now },
    process: Object.create(process, {
      getBuiltinModule: { value: (name) => builtins[name] ?? requireBuiltin(name) },
      on: { value: (_, listener) => thread.loop.exitListeners.push(listener) },
    }),
    FinalizationRegistry: class {
      register() {}
      unregister() {}
    },
  };
  const { me } = thread.scheduler;
  const builtins = {
    'node:fs': filesOf(thread),
    'node:os': { ...os, availableParallelism: () => 2 },
    'node:perf_hooks': { performance: globals.performance },
    'node:timers': { ...timers, default: timers },
    'node:timers/promises': { setImmediate: () => new Promise(timers.setImmediate) },
    'node:worker_threads': { ...workerThreads, threadId: me, isMainThread: me === 0 },
  };

  const loaded = new Map();
  const factories = new Map();
  const evaluate = (path, module = {}) => {
    const parameters = ['module', 'require', ...Object.keys(globals)];
    if (!factories.has(path)) {
      // In a block, a module may declare a name that is also one of the globals.
      const code = `'use strict'; { ${modules[path]} }`;
      factories.set(path, compileFunction(code, parameters, { filename: `src/${path}` }));
    }
    const require = (name) =>
      name.startsWith('.')
        ? load(posix.join(path, '..', name.replace(/\.js$/, '.ts')))
        : (builtins[name] ?? requireBuiltin(name));
    factories.get(path)(module, require, ...Object.values(globals));
    return { ...module.exports };
  };
  const load = (path) => {
    if (!loaded.has(path)) {
      const module = {};
      loaded.set(path, module);
      module.exports = evaluate(path, module);
    }
    return loaded.get(path).exports;
  };

  const copy = load('copy.ts');
  copy.copyBytes = thread.memory.interruptible(copy.copyBytes);
  return {
    exports: Object.assign({ load }, ...ENTRIES.map(load)),
    globals,
    copyBytes: copy.copyBytes,
    reset: () => Object.assign(load(LIFETIME), evaluate(LIFETIME)),
  };
}

function timersOf(thread) {
  // The library knows a test runner's fake timers by their names, so each of these has the real one's.
  return {
    setTimeout: (callback, delay) => thread.loop.setTimer(callback, delay),
    setInterval: (callback) => thread.loop.setTimer(callback, Infinity),
    setImmediate: (callback) => thread.loop.setTimer(callback, 0),
    clearTimeout: (timer) => thread.loop.clearTimer(timer),
    clearInterval: (timer) => thread.loop.clearTimer(timer),
    clearImmediate: (timer) => thread.loop.clearTimer(timer),
  };
}

/** Real files. Each call is a step, and a background call is made at a later turn of the event loop. */
function filesOf(thread) {
  const files = { ...fs };
  for (const name of ['open', 'read', 'write', 'fstat', 'fdatasync', 'close']) {
    const changes = name !== 'read' && name !== 'fstat';
    const call = (...args) => {
      thread.scheduler.step(changes);
      thread.scheduler.touch(FILES, changes);
      thread.narrate(name, 'a file');
      return fs[`${name}Sync`](...args);
    };
    files[`${name}Sync`] = call;
    files[name] = (...args) => {
      const callback = args.pop();
      thread.loop.setTimer(() => {
        let result;
        try {
          result = call(...args);
        } catch (error) {
          return callback(error);
        }
        callback(null, result);
      }, 0);
    };
  }
  return files;
}
