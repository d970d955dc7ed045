import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { WorkQueue } from 'bytecatcher/queue';
import { Ring } from 'bytecatcher/ring';
import { pattern, pieces, sha256 } from '../../support/bytes.js';
import { job, KiB, MiB } from './support.js';

test('workers read a stream through a small window, waiting and blocking', async () => {
  const bytes = pattern(8 * MiB);
  const catcher = Catcher.from(pieces(bytes, 5000), {
    retain: 'unread',
    whenFull: 'wait',
    maxBytes: 256 * KiB,
  });
  const hashes = ['hash', 'hashSync'].map((name) => job(name, catcher.share()).result);
  assert.deepEqual(await Promise.all(hashes), [sha256(bytes), sha256(bytes)]);
  catcher.close();
});

test('a worker attaches to a catcher of the CommonJS build', async () => {
  const catcher = createRequire(import.meta.url)('bytecatcher').Catcher.from(['one', 'two']);
  assert.equal(await job('hash', catcher.share()).result, sha256('onetwo'));
  catcher.close();
});

test('a ring and a queue reach a worker', async () => {
  const ring = Ring.create({ capacity: 4 });
  const queue = WorkQueue.create({ capacity: 1, maxItemBytes: 64 });
  const { result } = job('takeOne', { ring: ring.share(), queue: queue.share() });
  await ring.writer().write(Buffer.from('ring'));
  await queue.producer().push(Buffer.from('queue'));
  assert.deepEqual(await result, ['ring', 'queue']);
});
