import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { openPage } from '../http/chromium.js';
import { configurationInManual, startNginx } from '../http/nginx.js';
import { RedisServer } from './server.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const numbered = (from, to) => Array.from({ length: to - from }, (_, at) => `line ${from + at} ✓`);
const MARKUP = '<img src=x onerror="document.title = 1"><b>&amp;</b>';

test('the log viewer', { timeout: 120_000 }, async (t) => {
  // Here it finds the packed package, and `redis`.
  const copy = mkdtempSync(here('../node_modules/.log-viewer-'));
  t.after(() => rmSync(copy, { recursive: true }));
  cpSync(here('../../../examples/log-viewer'), copy, { recursive: true });
  cpSync(here('../package.json'), join(copy, 'package.json'));
  const redis = await RedisServer.start();
  const start = (script, ...args) => {
    const child = spawn(process.execPath, [join(copy, script), redis.path, ...args]);
    t.after(() => child.kill('SIGKILL'));
    return child;
  };
  const servers = [start('server.js', '0'), start('server.js', '0')];
  const portOf = async ({ stdout }) => new URL((await once(createInterface(stdout), 'line'))[0]).port;
  const ports = await Promise.all(servers.map(portOf));
  const nginx = await startNginx(ports, `location / { ${configurationInManual()} }`);
  t.after(nginx.stop);
  const { page, close } = await openPage();
  t.after(close);

  const shown = () => page.locator('#log > *').allTextContents();
  const untilShown = (text) => page.getByText(text, { exact: true }).waitFor();
  async function untilStored(job, offset) {
    const init = { headers: { range: `bytes=${offset}-${offset}` } };
    for (;;) {
      const response = await fetch(`http://127.0.0.1:${ports[1]}/log?job=${job}`, init);
      await response.text();
      if (response.status !== 404) return assert.equal(response.status, 206);
      await setTimeout(20);
    }
  }

  await t.test('shows the tail, and every later line once, though its server is killed', async () => {
    const { stdin } = start('run.js', 'build', 'cat');
    const all = [...numbered(0, 3000), MARKUP, 'half ✓ a line', ...numbered(3000, 6000)];
    const bytes = Buffer.from(`${all.join('\n')}\n`);
    const [joined, killed] = [bytes.indexOf(MARKUP), bytes.indexOf('✓ a line') + 1];
    stdin.write(bytes.subarray(0, joined));
    await untilStored('build', joined - 1);
    await page.goto(`${nginx.origin}/?job=build`);
    await untilShown('line 2999 ✓');
    // This stops inside a character.
    stdin.write(bytes.subarray(joined, killed));
    await untilShown('half');

    servers[0].kill('SIGKILL');
    await once(servers[0], 'exit');
    stdin.write(bytes.subarray(killed));
    await untilShown('line 5999 ✓');
    assert.equal(await page.textContent('#status'), 'Following…');
    stdin.end();
    await untilShown('Finished');

    const firstWholeLine = bytes.indexOf('\n', joined - 16 * 1024) + 1;
    assert.deepEqual(await shown(), `${bytes.subarray(firstWholeLine)}`.split('\n'));
    assert.equal(await page.locator('#log img, #log b').count(), 0);
  });

  await t.test('shows all that a failed command wrote, and that it failed', async () => {
    start(
      'run.js',
      'broken',
      process.execPath,
      '-e',
      'process.stdout.write("one\\ntwo"); process.exitCode = 3',
    );
    await untilStored('broken', 6);
    await page.goto(`${nginx.origin}/?job=broken`);
    await untilShown('The job failed');
    assert.deepEqual(await shown(), ['one', 'two']);
  });
});
