import { respond } from 'bytecatcher/http';
import { expect, test } from 'vitest';
import { filled } from './support.js';

const [MONDAY, TUESDAY, WEDNESDAY] = ['Mon, 01', 'Tue, 02', 'Wed, 03'].map(
  (day) => `${day} Jan 2024 10:00:00 GMT`,
);
const DATED = { etag: 'a,b', headers: { 'last-modified': TUESDAY } };

const ask = (catcher, headers, options, method = 'GET') =>
  respond(catcher, new Request('http://127.0.0.1/', { method, headers }), options);

test.each([
  [{ 'if-match': '"a,b"' }, 200],
  [{ 'if-match': '"x", "a,b"' }, 200],
  [{ 'if-match': '*' }, 200],
  [{ 'if-match': '"x"' }, 412],
  [{ 'if-match': 'W/"a,b"' }, 412],
  [{ 'if-none-match': '"x"' }, 200],
  [{ 'if-none-match': '"x",W/"a,b"' }, 304],
  [{ 'if-none-match': '*' }, 304],
  [{ 'if-match': '"x"', 'if-none-match': '"a,b"' }, 412],
  [{ 'if-unmodified-since': MONDAY }, 412],
  [{ 'if-unmodified-since': TUESDAY }, 200],
  [{ 'if-unmodified-since': 'Monday, 01-Jan-24 10:00:00 GMT' }, 412],
  [{ 'if-unmodified-since': '1' }, 200],
  [{ 'if-unmodified-since': MONDAY, 'if-match': '"a,b"' }, 200],
  [{ 'if-modified-since': MONDAY }, 200],
  [{ 'if-modified-since': TUESDAY }, 304],
  [{ 'if-modified-since': WEDNESDAY, 'if-none-match': '"x"' }, 200],
  [{ range: 'bytes=1-', 'if-range': 'W/"a,b"' }, 200],
  [{ range: 'bytes=1-', 'if-range': TUESDAY }, 200],
])('%j gets %i', async (headers, status) => {
  const { catcher, writer } = await filled();
  await writer.end();
  expect((await ask(catcher, headers, DATED, 'HEAD')).status).toBe(status);
  const response = await ask(catcher, headers, DATED);
  await response.text();
  expect([response.status, response.headers.get('etag'), catcher.stats().cursors]).toEqual([
    status,
    '"a,b"',
    0,
  ]);
});

test('dates are ignored without a Last-Modified', async () => {
  const { catcher } = await filled();
  const headers = { 'if-unmodified-since': MONDAY, 'if-modified-since': WEDNESDAY };
  expect((await ask(catcher, headers)).status).toBe(200);
});

test('a closed catcher is gone, whatever the preconditions', async () => {
  const { catcher } = await filled();
  catcher.close();
  expect((await ask(catcher, { 'if-none-match': '*' })).status).toBe(410);
});
