import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, createSecureServer } from 'node:http2';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { download } from 'bytecatcher/http';
import { collect } from '../../support/bytes.js';
import { fetchTrusting, makeCertificate } from './tls.js';

for (const code of ['NGHTTP2_CANCEL', 'NGHTTP2_INTERNAL_ERROR']) {
  test(`download does not take an HTTP/2 stream that is reset with ${code} for complete`, async (t) => {
    const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-'));
    t.after(() => rmSync(folder, { recursive: true }));
    const { key, cert } = makeCertificate(folder);
    const opened = [];
    const server = createSecureServer({ key, cert }).on('stream', (stream) => {
      stream.on('error', () => {}).respond();
      stream.write('one\n');
      if (opened.push(stream) > 1) stream.end('two\n');
    });
    server.on('session', (session) => t.after(() => session.destroy()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());

    const chunks = download(`https://127.0.0.1:${server.address().port}/`, {
      fetch: fetchTrusting(cert, true),
    });
    await chunks.next();
    opened[0].close(constants[code]);
    assert.deepEqual(await collect(chunks), { bytes: Buffer.from('two\n') });
  });
}
