import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { download, respond, send } from 'bytecatcher/http';
import { pattern, sha256 } from '../../support/bytes.js';
import { MiB } from './support.js';

async function serve(t, catcher) {
  const server = createServer((request, response) => send(catcher, request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}

test('a download follows a live stream, and resumes after a cut', async (t) => {
  const { catcher, writer } = Catcher.withWriter();
  const { server, url } = await serve(t, catcher);
  await writer.write(pattern(MiB));
  const copy = Catcher.from(download(url));
  await copy.readAt(MiB - 1, 1);
  server.closeAllConnections();
  await writer.write(pattern(MiB, MiB));
  await writer.end();
  assert.equal(sha256(await copy.cursor().bytes()), sha256(pattern(2 * MiB)));
});

test('a stream that failed is never taken for whole', async (t) => {
  const { catcher, writer } = Catcher.withWriter();
  const { url } = await serve(t, catcher);
  await writer.write('half');
  writer.abort(new Error('it broke'));
  await assert.rejects(buffer(download(url)), { code: 'ERR_SOURCE_FAILED' });
});

test('`respond` answers a range', async () => {
  const catcher = Catcher.from(['0123456789']);
  await catcher.load();
  const response = await respond(catcher, new Request('http://test/', { headers: { range: 'bytes=-3' } }));
  assert.deepEqual([response.status, await response.text()], [206, '789']);
});
