import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { Catcher } from 'bytecatcher';
import { pattern, pieces, sha256 } from '../../support/bytes.js';
import { nodeCommand } from '../../support/system.js';
import { folderWith, job, KiB, MiB, newPath } from './support.js';

const BYTES = pattern(4 * MiB);
const HASH = sha256(BYTES);

for (const retain of ['all', 'unread']) {
  test(`a spill with retain '${retain}' is read by three threads at once, and leaves no file`, async () => {
    const spillDirectory = folderWith();
    const options = { whenFull: 'spill', maxBytes: 64 * KiB, retain, spillDirectory };
    const catcher = Catcher.from(pieces(BYTES, 5000), options);
    const [cursor, ...handles] = [catcher.cursor(), catcher.share(), catcher.share()];
    await catcher.load();
    assert.ok(catcher.stats().diskBytes > 3 * MiB);
    const hashes = [
      job('hash', handles[0]).result,
      job('hashSync', handles[1]).result,
      cursor.bytes().then(sha256),
    ];
    assert.deepEqual(await Promise.all(hashes), [HASH, HASH, HASH]);
    catcher.close();
    assert.deepEqual(readdirSync(spillDirectory), []);
  });
}

test('`file` keeps the raw bytes, line ends too, and `append` goes on from them', async () => {
  const file = newPath();
  const first = Catcher.from(pieces(BYTES.subarray(0, MiB), 5000), { file: pathToFileURL(file) });
  await first.load();
  first.close();
  const second = Catcher.from([BYTES.subarray(MiB)], { file, append: true, maxBytes: 64 * KiB });
  assert.equal(await job('hash', second.share()).result, HASH);
  assert.equal(sha256(readFileSync(file)), HASH);
  second.close();
});

test('`file` replaces what is there only with `overwrite`', async () => {
  const file = join(folderWith({ log: 'precious' }), 'log');
  assert.throws(() => Catcher.from(['new'], { file }), { code: 'ERR_STORAGE' });
  assert.equal(readFileSync(file, 'utf8'), 'precious');
  const catcher = Catcher.from(['new'], { file, overwrite: true });
  await catcher.load();
  assert.equal(readFileSync(file, 'utf8'), 'new');
  catcher.close();
});

test('an error about a file names the true cause', async () => {
  const folder = folderWith({ plain: '' });
  const because = (message) => ({ code: 'ERR_STORAGE', message });
  assert.throws(() => Catcher.from([], { file: folder }), because(/is a folder/));
  await assert.rejects(Catcher.open(folder), because(/is a folder/));
  assert.throws(
    () => Catcher.from([], { file: join(folder, 'no', 'log') }),
    because(/no such file or directory/),
  );
  assert.throws(
    () => Catcher.from([], { file: join(folder, 'plain', 'log') }),
    because(/plain is a file, not a folder/),
  );
});

test("a followed file gives another process's appends, also to a blocked worker", async () => {
  const file = join(folderWith({ log: 'one\r\n' }), 'log');
  const log = await Catcher.open(file, { follow: true });
  const lines = log.cursor().lines();
  assert.equal((await lines.next()).value, 'one');
  const { result } = job('readAtSync', { handle: log.share(), offset: 5, length: 3 });
  const run = await Catcher.spawn(...nodeCommand("fs.appendFileSync(process.argv[1], 'two\\r\\n')", file));
  assert.deepEqual([(await lines.next()).value, await result], ['two', 'two']);
  await run.output.load();
  truncateSync(file, 1);
  await assert.rejects(lines.next(), { code: 'ERR_STORAGE', message: /shrunk/ });
  log.close();
});

test('a file that is being read can be deleted, and stays readable', async () => {
  const file = join(folderWith({ data: BYTES }), 'data');
  const catcher = await Catcher.open(file);
  rmSync(file);
  assert.equal(await job('hashSync', catcher.share()).result, HASH);
  catcher.close();
});
