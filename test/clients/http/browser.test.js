import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Catcher } from 'bytecatcher';
import { send } from 'bytecatcher/http';
import { build } from 'vite';
import { pattern, sha256 } from '../../support/bytes.js';
import { openPage } from './chromium.js';

/** What a bundler makes of a page's script. Vite only warns of a Node module, so a warning is an error here. */
async function bundle(t) {
  const root = mkdtempSync(fileURLToPath(new URL('../.bundle-', import.meta.url)));
  t.after(() => rmSync(root, { recursive: true }));
  const input = join(root, 'page.js');
  writeFileSync(input, "import { download } from 'bytecatcher/http'; window.download = download;");
  const rollupOptions = { input, onwarn: assert.fail };
  const { output } = await build({
    root,
    configFile: false,
    logLevel: 'silent',
    build: { write: false, rollupOptions },
  });
  return output[0].code;
}

/** The CORS headers that the manual gives, so that it is those that are tested. */
function corsInManual(origin) {
  const manual = readFileSync(new URL('../../../docs/http.md', import.meta.url), 'utf8');
  const given = [...manual.matchAll(/'(access-control-[a-z-]+)': '(.*)'/g)].map((match) => match.slice(1));
  return { ...Object.fromEntries(given), 'access-control-allow-origin': origin };
}

/** Runs in the page. */
async function take([url, options]) {
  const chunks = [];
  let error;
  try {
    for await (const chunk of download(url, options)) chunks.push(chunk);
  } catch ({ name, code, status, message }) {
    error = { name, code, status, message };
  }
  const bytes = await new Blob(chunks).arrayBuffer();
  const hash = [...new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))];
  return { hash: hash.map((byte) => byte.toString(16).padStart(2, '0')).join(''), error };
}

test('download in Chromium', { timeout: 120_000 }, async (t) => {
  const script = await bundle(t);
  const routes = {
    '/': (_, response) =>
      response.setHeader('content-type', 'text/html').end('<script type=module src=a.js></script>'),
    '/a.js': (_, response) => response.setHeader('content-type', 'text/javascript').end(script),
  };
  async function listen() {
    const server = createServer(
      (request, response) => routes[request.url]?.(request, response) ?? response.end(),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${server.address().port}`;
  }
  const [home, other] = [await listen(), await listen()];
  const { page, close } = await openPage();
  t.after(close);
  await page.goto(home);
  const bytes = pattern(2_000_000);

  /** The first response is cut once it has sent half of the stream. The rest is written for the second. */
  function serveWithBreak(path, headers, ending) {
    const { catcher, writer } = Catcher.withWriter();
    writer.tryWrite(bytes.subarray(0, 1_000_000));
    let requests = 0;
    routes[path] = async (request, response) => {
      if (request.method === 'OPTIONS') return response.writeHead(204, headers).end();
      const first = ++requests === 1;
      if (requests === 2) writer.write(bytes.subarray(1_000_000)).then(() => writer[ending]());
      const sent = send(catcher, request, response, { headers });
      while (first && !response.destroyed && response.socket.bytesWritten < 1_000_000)
        await new Promise(setImmediate);
      if (first) response.socket?.end();
      return sent;
    };
  }

  await t.test('resumes at a relative URL', async () => {
    serveWithBreak('/here', {}, 'end');
    assert.deepEqual(await page.evaluate(take, ['here']), { hash: sha256(bytes), error: undefined });
  });

  await t.test("follows a tail from another origin, with the manual's headers, into a failure", async () => {
    serveWithBreak('/there', corsInManual(home), 'abort');
    const { hash, error } = await page.evaluate(take, [`${other}/there`, { start: -1_000_000 }]);
    assert.deepEqual([hash, error.name, error.status], [sha256(bytes), 'CatcherError', 502]);
  });

  await t.test('says which header another origin has to expose', async () => {
    const headers = { 'access-control-allow-origin': home };
    routes['/hidden'] = (request, response) => send(Catcher.from(['abc']), request, response, { headers });
    const { error } = await page.evaluate(take, [`${other}/hidden`]);
    assert.match(error.message, /Content-Range and ETag in Access-Control-Expose-Headers/);
  });

  await t.test('refuses a bad option by name', async () => {
    const { error } = await page.evaluate(take, ['here', { start: 'now' }]);
    assert.equal(error.message, "start must be a safe integer, but is 'now'.");
  });
});
