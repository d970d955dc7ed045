import assert from 'node:assert/strict';
import { copyFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { outputOf, path } from '../runners/run.js';
import { RedisServer } from './server.js';

test('in the example, a client resumes from the second server when the first is killed', async (t) => {
  // Here it finds the `redis` package.
  const copy = path('../redis/two-servers.mjs');
  copyFileSync(path('../../../examples/two-servers.js'), copy);
  t.after(() => rmSync(copy));
  const server = await RedisServer.start();
  assert.deepEqual((await outputOf(process.execPath, [copy, server.path])).split('\n'), [
    'server 1: step 1',
    'server 1: step 2',
    'server 1 is killed',
    'server 2: step 3',
    'server 2: step 4',
    'complete',
    '',
  ]);
});
