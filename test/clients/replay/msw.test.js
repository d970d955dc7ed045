import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { Recording } from 'bytecatcher/replay';
import { bypass, http } from 'msw';
import { setupServer } from 'msw/node';
import { scratch, serve } from './support.js';

test('msw records by bypass, and answers with a playback', async (t) => {
  const file = join(scratch(t), 'events.rec');
  const real = await serve(t, (_, response) => response.writeHead(201).end('data: é\n\n'));
  const url = `${real.origin}/events`;
  let options = {};
  const mock = setupServer(
    http.get(url, async ({ request }) => {
      const events = await Recording.use(file, () => fetch(bypass(request)), { mode: 'auto' });
      return events.play(options).toResponse();
    }),
  );
  mock.listen({ onUnhandledRequest: 'error' });
  t.after(() => mock.close());

  assert.equal(await (await fetch(url)).text(), 'data: é\n\n');
  real.stop();
  options = { chunks: 1 };
  const response = await fetch(url);
  const chunks = [];
  for await (const chunk of response.body) chunks.push(chunk);
  assert.deepEqual([response.status, chunks.length], [201, 10]);
  options = { failAt: 3 };
  await assert.rejects((await fetch(url)).text(), { name: 'TypeError', code: 'ECONNRESET' });
});
