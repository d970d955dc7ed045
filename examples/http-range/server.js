// Serves a catcher over HTTP while it is still growing. docs/http.md says what each kind of request gets.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';

/** Content-Range has to name a last byte, so a response that follows the stream names one that is never reached. */
const FAR = Number.MAX_SAFE_INTEGER - 1;

export async function serve(catcher, { host = '127.0.0.1', port = 0 } = {}) {
  // It lets a client that resumes notice that the server was restarted with another stream.
  const etag = `"${randomUUID()}"`;
  const server = http.createServer((request, response) => {
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    response
      .setHeader('Accept-Ranges', 'bytes')
      .setHeader('Cache-Control', 'no-store')
      .setHeader('ETag', etag);
    answer(catcher, request, response, gone.signal).catch((error) => fail(response, error));
  });
  await once(server.listen(port, host), 'listening');
  return server;
}

async function answer(catcher, request, response, signal) {
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return refuse(response.setHeader('Allow', 'GET, HEAD'), 405);
  }
  const range = requestedRange(request, response.getHeader('ETag'));
  // A client that resumes may be right at the live edge. Only the next byte, or the end, decides its status.
  if (range?.valid) await catcher.readAt(range.first ?? catcher.oldest, 1, { signal });

  const stream = await snapshot(catcher);
  const span = range
    ? spanOf(range, stream)
    : { start: 0, length: stream.total, stored: stream.total !== undefined };
  if (!span) {
    if (stream.total !== undefined) response.setHeader('Content-Range', `bytes */${stream.total}`);
    return refuse(response, 416);
  }
  // HTTP/1.0 has no chunks, so a response that was cut off would look complete.
  if (request.httpVersion === '1.0' && !span.stored) return refuse(response, 505);

  // The signal closes the cursor, also when the client goes while there is nothing to send.
  const cursor = catcher.cursor({ start: span.start, length: span.length, signal });
  response.setHeader('Content-Type', 'application/octet-stream');
  if (span.stored) response.setHeader('Content-Length', span.length);
  if (range) response.setHeader('Content-Range', `bytes ${span.start}-${span.last}/${stream.total ?? '*'}`);
  response.writeHead(range ? 206 : 200).flushHeaders();
  if (request.method === 'GET') {
    for await (const chunk of cursor) if (!response.write(chunk)) await once(response, 'drain', { signal });
  }
  response.end();
}

/** `undefined` if the whole stream is to be sent, as it is for HEAD, a stale If-Range or another unit than bytes. */
function requestedRange({ method, headers }, etag) {
  const { range, 'if-range': expected = etag } = headers;
  if (range === undefined || method === 'HEAD' || expected !== etag || /^(?!bytes=)\w+=/i.test(range)) return;
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  if (!from) return { valid: Number(to) > 0, suffix: Number(to) };
  const first = Number(from);
  const last = to ? Math.min(Number(to), FAR) : FAR;
  return { valid: first <= last, first, last };
}

/** `total` is known only after a clean end. `ended` is true after a failure too, and `load` tells them apart. */
async function snapshot(catcher) {
  const { ended, length, oldest } = catcher;
  const total = ended ? await catcher.load().catch(() => undefined) : undefined;
  return { length, oldest, total, failed: ended && total === undefined };
}

/** The bytes that answer `range`, or `undefined` if there are none. */
function spanOf(range, stream) {
  if (!range.valid) return undefined;
  const start = range.first ?? Math.max(stream.oldest, stream.length - range.suffix);
  if (start >= stream.length) return undefined;
  // The tail of a failed stream runs on into the failure, so that it cannot pass for the real end.
  const wanted = range.last ?? (stream.failed ? FAR : stream.length - 1);
  const last = Math.min(wanted, (stream.total ?? Infinity) - 1);
  return { start, last, length: last + 1 - start, stored: last < stream.length };
}

function fail(response, error) {
  if (!response.headersSent) return refuse(response, error.code === 'ERR_RELEASED' ? 410 : 502);
  // The empty write calls back once the earlier ones are sent. Hanging up then leaves out the last chunk, which
  // would mark a clean end.
  response.write('', () => response.destroy());
}

function refuse(response, status) {
  response.writeHead(status, { 'Content-Type': 'text/plain' }).end(`${http.STATUS_CODES[status]}\n`);
}
