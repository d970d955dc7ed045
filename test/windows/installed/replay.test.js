import assert from 'node:assert/strict';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { folderWith, newPath, shim } from './support.js';

test("a batch file's run is recorded, and plays without it", async () => {
  const cwd = folderWith(shim('build', "console.log('made'); console.error('warned'); process.exitCode = 3"));
  const path = join(cwd, 'recordings', 'build.rec');
  await Recording.use(path, () => Catcher.spawn('build', { cwd, stderr: 'separate' }), { mode: 'auto' });
  const recording = await Recording.use(path, assert.fail, { mode: 'replay' });
  const { exitCode, stdout, stderr } = await recording.play().toRun().result();
  assert.deepEqual([exitCode, stdout, stderr], [3, 'made\n', 'warned\n']);
});

test('`Recording.fetch` gives its files names that Windows allows', async (t) => {
  let requests = 0;
  const server = createServer((_, response) => response.end(`answer ${++requests}`));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}/con/a:b*c|d%5C./${'long/'.repeat(80)}nul?q="<>"`;
  const folder = folderWith();
  for (const mode of ['auto', 'replay']) {
    assert.equal(await (await Recording.fetch(folder, { mode })(url)).text(), 'answer 1');
  }
  assert.match(readdirSync(folder).join('/'), /^[^<>:"/\\|?*]+$/);
});

test('a recording replaces a file that is open for a moment', async () => {
  const path = newPath();
  await Recording.of(['old']).save(path);
  const fd = openSync(path);
  setTimeout(() => closeSync(fd), 300);
  await Recording.of(['new']).save(path);
  assert.equal(String((await Recording.load(path)).bytes()), 'new');
  assert.deepEqual(readdirSync(dirname(path)), ['file']);
});

test('a recording that Git has checked out with CRLF has the same bytes', async () => {
  const path = newPath();
  await Recording.of(['one\n', 'two\r\n']).save(path);
  const checkout = folderWith({ 'a.rec': readFileSync(path, 'utf8').replaceAll('\n', '\r\n') });
  assert.equal(String((await Recording.load(join(checkout, 'a.rec'))).bytes()), 'one\ntwo\r\n');
});
