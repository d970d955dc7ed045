import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';

const read = (path) => readFileSync(new URL(`../${path}`, import.meta.url), 'utf8');
const ENTRY_POINTS = Object.keys(JSON.parse(read('package.json')).exports)
  .filter((path) => path !== './package.json')
  .map((path) => `bytecatcher${path.slice(1)}`);
const SLOW = [
  'assert',
  'child_process',
  'crypto',
  'http',
  'http2',
  'https',
  'net',
  'stream/web',
  'tls',
  'v8',
  'zlib',
];

/** Which of `modules` each step loads, in a fresh process. */
function loadedBy(steps, modules = SLOW) {
  const program = `(async () => {
    const loaded = [];
    for (const step of [${steps.map((step) => `async () => ${step}`)}]) {
      const before = process.moduleLoadList.length;
      await step();
      loaded.push(process.moduleLoadList.slice(before));
    }
    console.log(JSON.stringify(loaded));
  })()`;
  const loaded = JSON.parse(execFileSync(process.execPath, ['-e', program], { encoding: 'utf8' }));
  return loaded.map((list) => modules.filter((name) => list.includes(`NativeModule ${name}`)));
}

test('importing the catcher does not even load stream or worker_threads', () => {
  expect(loadedBy(["import('bytecatcher')"], ['stream', 'worker_threads'])).toEqual([[]]);
});

describe.each(['import', 'require'])('with %s', (load) => {
  test('no entry point loads a slow built-in module', () => {
    const loaded = loadedBy(ENTRY_POINTS.map((name) => `${load}('${name}')`));
    expect(ENTRY_POINTS).toHaveLength(8);
    expect(ENTRY_POINTS.flatMap((name, at) => loaded[at].map((slow) => `${name} loads ${slow}`))).toEqual([]);
  });

  test('nor does reading a stream, but toWebStream loads its own', () => {
    const cursor = `(await ${load}('bytecatcher')).Catcher.from(['a']).cursor()`;
    expect(loadedBy([`${cursor}.text()`, `${cursor}.toWebStream()`])).toEqual([[], ['stream/web']]);
  });
});
