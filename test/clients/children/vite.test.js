import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { path } from '../runners/run.js';

test('Vite: waitFor finds its coloured port, and stop() frees it from behind npm run', async (t) => {
  const cwd = mkdtempSync(join(tmpdir(), 'vite-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  const dev = `node "${path('../node_modules/vite/bin/vite.js')}" --host 127.0.0.1 --port 0`;
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ scripts: { dev } }));
  writeFileSync(join(cwd, 'index.html'), '<h1>Hello</h1>');
  const env = { ...process.env, FORCE_COLOR: '1', NO_COLOR: undefined, npm_config_update_notifier: 'false' };

  const run = await Catcher.spawn('npm', ['run', 'dev'], { cwd, env, killTree: true, timeout: 60_000 });
  t.after(run.close);
  const [, port] = await run.waitFor(/http:\/\/127\.0\.0\.1:(\d+)\//);
  assert.match(await (await fetch(`http://127.0.0.1:${port}/`)).text(), /<h1>Hello<\/h1>/);

  await run.stop();
  const server = createServer().listen(Number(port), '127.0.0.1');
  await once(server, 'listening');
  server.close();

  const { stdout, failure } = await run.result();
  assert.ok(stdout.includes(`\x1b[1m${port}\x1b[22m`), 'the port has a colour of its own');
  assert.equal(failure.code, 'ERR_SOURCE_FAILED');
});
