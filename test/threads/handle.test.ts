import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { makeHandle, newBufferId, openHandle } from '../../src/threads/handle.js';
import { inWorker } from '../support/threads.js';

const buffer = newBufferId();
const memory = new SharedArrayBuffer(1);
const handle = makeHandle('Ring', { buffer, holder: 2, body: { memory } });

test('a handle passes through a worker and still shares its memory', async () => {
  const back = await inWorker(new URL('./jobs.js', import.meta.url), 'echo', handle).result;
  const { holder, body } = openHandle('Ring', back, buffer);
  new Uint8Array(memory)[0] = 7;
  expect([holder, new Uint8Array(body.memory)[0]]).toEqual([2, 7]);
});

test('a handle opens in another realm, as under a test runner that uses vm', () => {
  expect(openHandle('Ring', { ...handle, proof: runInNewContext('new SharedArrayBuffer(0)') }).holder).toBe(
    2,
  );
});

test.each([
  ['nothing', undefined, /what share\(\) returns on a Ring, but is undefined/],
  ['a wrapped handle', { handle }, /what share\(\) returns/],
  ['another kind', { ...handle, bytecatcher: 'Latest' }, /from a Ring, but comes from a Latest/],
  ['another version', { ...handle, layout: -1 }, /another version/],
  ['JSON', JSON.parse(JSON.stringify(handle)), /lost its shared memory/],
  ['another buffer', { ...handle, buffer: newBufferId() }, /another one/],
])('%s is refused', (_, value, message) => {
  expect(() => openHandle('Ring', value, buffer)).toThrow(TypeError);
  expect(() => openHandle('Ring', value, buffer)).toThrow(message);
});
