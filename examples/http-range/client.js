// Downloads from server.js, and resumes whenever the connection breaks.
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';

const MAX_FRUITLESS_TRIES = 5;

/** Yields each byte from `start` on exactly once. It returns only at a clean end. */
export async function* download(url, start = 0) {
  let offset = start;
  let etag;
  for (let fruitless = 1; ; fruitless++) {
    try {
      const headers = { Range: `bytes=${offset}-`, ...(etag && { 'If-Range': etag }) };
      const [response] = await once(http.get(url, { headers, agent: false }), 'response');
      if (response.statusCode !== 206) return settle(response, offset);
      etag = response.headers.etag;
      for await (const chunk of everyByteOf(response)) {
        offset += chunk.length;
        fruitless = 0;
        yield chunk;
      }
      return;
    } catch (error) {
      if (error.status || fruitless === MAX_FRUITLESS_TRIES) throw error;
      await setTimeout(10 * 4 ** fruitless);
    }
  }
}

/** Without a range to send, the server has either nothing left or bad news. */
function settle(response, offset) {
  const { statusCode: status, headers } = response.destroy();
  if (status === 416 && headers['content-range'] === `bytes */${offset}`) return;
  const why = { 200: 'it has another stream now', 502: 'its source failed' }[status] ?? `status ${status}`;
  throw Object.assign(new Error(`The server cannot go on from offset ${offset}: ${why}.`), { status });
}

/** Iterating a response drops what it has buffered when the connection breaks. A catcher gives that first. */
async function* everyByteOf(response) {
  const body = Catcher.from(response, { retain: 'unread', whenFull: 'wait' });
  try {
    yield* body;
  } finally {
    body.close();
  }
}
