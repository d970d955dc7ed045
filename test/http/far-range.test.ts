import { Catcher } from 'bytecatcher';
import { download, respond } from 'bytecatcher/http';
import { expect, onTestFinished, test } from 'vitest';
import { collect, pattern, pieces } from '../support/bytes.js';
import { filled } from './support.js';

const BYTES = pattern(4000);

function unread(options) {
  const catcher = Catcher.from(pieces(BYTES, 100), options);
  onTestFinished(() => catcher.close());
  return catcher;
}

const ask = (catcher, first) =>
  respond(catcher, new Request('http://127.0.0.1/', { headers: { range: `bytes=${first}-` } }));

test.each([
  {},
  { whenFull: 'wait', maxBytes: 1000 },
  { whenFull: 'spill', maxBytes: 1000 },
  { whenFull: 'drop-oldest', maxBytes: 4000 },
])('under %j, a source is pulled to a near range, but not at all for a far one', async (options) => {
  const catcher = unread(options);
  expect([(await ask(catcher, 1e9)).status, catcher.length]).toEqual([416, 0]);
  const response = await ask(catcher, 2000);
  expect([response.status, await collect(response.body)]).toEqual([206, { bytes: BYTES.subarray(2000) }]);
});

test.each(['fail', 'drop-oldest'])(
  'under %j, a range past maxBytes costs a reader nothing',
  async (whenFull) => {
    const catcher = unread({ whenFull, maxBytes: 1000 });
    const reader = catcher.cursor();
    expect((await ask(catcher, 1000)).status).toBe(416);
    expect(await reader.readExactly(1000)).toEqual(BYTES.subarray(0, 1000));
  },
);

test("under 'wait', a range past the window waits for a slower reader", async () => {
  const catcher = unread({ whenFull: 'wait', maxBytes: 1000 });
  const reader = catcher.cursor();
  const { body } = await ask(catcher, 3000);
  expect(await Promise.all([collect(reader), collect(body)])).toEqual([
    { bytes: BYTES },
    { bytes: BYTES.subarray(3000) },
  ]);
});

test("a far range waits for a writer, but not where it would free the writer's unread bytes", async () => {
  expect((await ask((await filled()).catcher, 1e12)).status).toBe(206);
  const { catcher } = await filled('0123456789', { retain: 'unread' });
  expect([(await ask(catcher, 1e12)).status, catcher.oldest]).toEqual([416, 0]);
});

test('download gets to a start that is refused, at its own pace', async () => {
  const catcher = unread({ whenFull: 'drop-oldest', maxBytes: 1000, readAhead: 0 });
  const fetch = (url, init) => respond(catcher, new Request(url, init));
  const received = await collect(download('http://127.0.0.1/', { start: 3000, fetch, retries: 0 }));
  expect(received).toEqual({ bytes: BYTES.subarray(3000) });
});
