import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { download, send } from 'bytecatcher/http';
import { collect, pattern } from '../../support/bytes.js';
import { configurationInManual, startNginx } from './nginx.js';
import { fetchTrusting } from './tls.js';

const streams = new Map();
const files = mkdtempSync(join(tmpdir(), 'bytecatcher-'));
// Two servers, because nginx never takes a group's only server for dead.
const servers = [0, 1].map(() =>
  createServer((request, response) => {
    const stream = streams.get(request.url);
    if (request.url.endsWith('/unsized')) return void response.write('one\n', () => response.end('two\n'));
    if (!stream) return void response.end('ok');
    stream.requests.push(request);
    send(stream.catcher, request, response, { contentType: 'text/plain' });
  }),
);
let nginx;

before(async () => {
  await Promise.all(servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));
  nginx = await startNginx(
    servers.map((server) => server.address().port),
    `location /jobs/ { ${configurationInManual()} }
    location /impatient/ { proxy_pass http://app; proxy_http_version 1.1; proxy_read_timeout 1s; }
    location /default/ { proxy_pass http://app; }
    location /files/ { alias ${files}/; gzip off; }`,
  );
});

after(() => {
  nginx?.stop();
  for (const server of servers) server.close().closeAllConnections();
  rmSync(files, { recursive: true });
});

function serve(folder, stored) {
  const path = `/${folder}/${streams.size}`;
  const stream = { ...Catcher.withWriter(), requests: [], url: nginx.origin + path };
  stream.writer.tryWrite(stored);
  streams.set(path, stream);
  return stream;
}

for (const version of ['1.1', '2']) {
  describe(`through nginx with TLS, over HTTP/${version}`, { timeout: 60_000, concurrency: true }, () => {
    let fetch;
    before(() => {
      fetch = fetchTrusting(readFileSync(nginx.certificate), version === '2');
    });

    const curl = (...args) => {
      const options = ['-q', '--noproxy', '*', '-sfN', '--cacert', nginx.certificate, `--http${version}`];
      return Catcher.from(spawn('curl', [...options, ...args]));
    };

    test('each small write arrives at once', async () => {
      const { writer, url } = serve('jobs', 'one\n');
      const copies = [Catcher.from(download(url, { fetch })), curl(url)];
      for (const copy of copies) await copy.readAt(0, 4);
      await writer.write('two\n');
      for (const copy of copies) await copy.readAt(4, 4);
      await writer.end();
      for (const copy of copies) assert.equal(await copy.cursor().text(), 'one\ntwo\n');
    });

    test('download gets every byte when the app hangs up, and then the failure', async () => {
      const bytes = pattern(3_000_000);
      const { writer, requests, url } = serve('jobs', bytes.subarray(0, 1_000_000));
      const copy = Catcher.from(download(url, { fetch }));
      await copy.readAt(500_000, 1);
      requests[0].socket.destroy();
      await writer.write(bytes.subarray(1_000_000));
      writer.abort(new Error('broken'));
      const received = await collect(copy);
      assert.ok(received.bytes.equals(bytes));
      assert.equal(received.error.status, 502);
    });

    test('curl gets all of a failed stream, and an error', async () => {
      const { writer, url } = serve('jobs', 'one\n');
      writer.abort(new Error('broken'));
      const { bytes, error } = await collect(curl(url));
      assert.deepEqual([`${bytes}`, error?.exitCode > 0], ['one\n', true]);
    });

    test('a quiet stream does not get the app taken for dead', async () => {
      const { writer, requests, url } = serve('impatient', 'one\n');
      const received = collect(download(url, { start: 4, fetch }));
      while (requests.length < 2) await setTimeout(20);
      await writer.write('two\n');
      await writer.end();
      assert.equal(`${(await received).bytes}`, 'two\n');
      assert.doesNotMatch(nginx.errors(), /while reading response header|temporarily disabled/);
    });

    test('a client that leaves holds no cursor', async () => {
      const { catcher, requests, url } = serve('jobs', 'one\n');
      const output = curl(url);
      await output.readAt(0, 4);
      output.close();
      await new Promise((closed) => requests[0].socket.once('close', () => setImmediate(closed)));
      assert.equal(catcher.stats().cursors, 0);
    });

    test("without the manual's lines, the error names the one that is missing", async () => {
      const { error } = await collect(download(serve('default', 'one\n').url, { fetch, retries: 0 }));
      assert.match(error.message, /proxy_http_version 1\.1/);
    });

    test('a body with no length and no ranges is complete', async () => {
      const received = await collect(download(`${nginx.origin}/jobs/unsized`, { fetch }));
      assert.deepEqual(received, { bytes: Buffer.from('one\ntwo\n') });
    });

    test("download takes nginx's own files: empty, from the end, and not once they change", async () => {
      const [path, url] = [join(files, version), `${nginx.origin}/files/${version}`];
      const outcome = async (options) => {
        const { bytes, error } = await collect(download(url, { fetch, ...options }));
        return error?.message ?? `${bytes}`;
      };
      writeFileSync(path, '');
      assert.deepEqual([await outcome(), await outcome({ start: -2 })], ['', '']);
      writeFileSync(path, 'abcdef');
      assert.deepEqual([await outcome({ start: -2 }), await outcome({ start: -9 })], ['ef', 'abcdef']);
      const headers = { 'if-range': (await fetch(url, { method: 'HEAD' })).headers.get('etag') };
      assert.deepEqual(
        [await outcome({ start: 4, headers }), await outcome({ start: 6, headers })],
        ['ef', ''],
      );
      writeFileSync(path, 'tuvwxyz');
      assert.match(await outcome({ start: 4, headers }), /another stream/);
    });
  });
}
