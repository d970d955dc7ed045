import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Writable } from 'node:stream';
import type { Catcher } from '../../catcher/catcher.js';
import type { Cursor } from '../../catcher/reading/cursor.js';
import { misuse } from '../../checks.js';
import { toFailure } from '../../errors.js';
import { hasMethod } from '../../sources/foreign.js';
import { answer } from './answer.js';
import { commonHeaders, type ServeOptions } from './options.js';

/**
 * Serves `catcher` to a `node:http` request: whole or a range, stored and then live. It resolves when the
 * response is over, also if the client left or the stream failed.
 *
 * @example
 * createServer((request, response) => send(log, request, response)).listen(8080);
 */
export async function send(
  catcher: Catcher<unknown>,
  request: IncomingMessage | Http2ServerRequest,
  response: ServerResponse | Http2ServerResponse,
  options?: ServeOptions,
): Promise<void> {
  const common = commonHeaders(catcher, options);
  checkExchange(request, response);
  const signal = whenOver(request, response);
  const facts = {
    method: request.method,
    range: request.headers.range,
    ifRange: request.headers['if-range'] as string | undefined,
    needsLength: request.httpVersion === '1.0',
    signal,
  };
  const { status, headers, body } = await answer(catcher, facts, common);
  if (signal.aborted) return;

  // The two kinds of response have the same methods, but TypeScript cannot call their union.
  const reply = response as ServerResponse;
  for (const [name, value] of headers) {
    reply.setHeader(name, name === 'set-cookie' ? headers.getSetCookie() : value);
  }
  reply.writeHead(status);
  if (body === null || typeof body === 'string') {
    reply.end(body ?? undefined);
  } else {
    reply.flushHeaders();
    await pump(body, reply, request.httpVersionMajor > 1, signal);
  }
  if (!signal.aborted) await once(signal, 'abort');
}

async function pump(cursor: Cursor, response: Writable, http2: boolean, signal: AbortSignal): Promise<void> {
  try {
    for await (const chunk of cursor) if (!response.write(chunk)) await once(response, 'drain', { signal });
    response.end();
  } catch (error) {
    if (signal.aborted) return;
    // The empty write calls back once the earlier ones are sent. Hanging up then leaves out the last chunk,
    // which would mark a clean end. HTTP/2 takes a reset without an error for a clean end.
    response.write('', () => response.destroy(http2 ? toFailure(error) : undefined));
  }
}

/** A signal that aborts once the response has been sent, or the client has gone. */
function whenOver(
  request: IncomingMessage | Http2ServerRequest,
  response: ServerResponse | Http2ServerResponse,
): AbortSignal {
  const over = new AbortController();
  const checkConnection = (): void => {
    if (request.socket.destroyed) over.abort();
  };
  response.once('close', () => over.abort());
  // A response that is pipelined behind another has no socket yet, and so is not told when that closes.
  request.once('close', checkConnection);
  checkConnection();
  return over.signal;
}

function checkExchange(request: { httpVersion: string }, response: { headersSent: boolean }): void {
  const remedy = ' In Fastify, pass request.raw and reply.raw. For a web Request, use respond().';
  if (typeof request?.httpVersion !== 'string') {
    throw new TypeError(misuse('request', 'a request of node:http', request) + remedy);
  }
  if (!hasMethod(response, 'writeHead')) {
    throw new TypeError(misuse('response', 'a response of node:http', response) + remedy);
  }
  if (response.headersSent) {
    throw new TypeError('The response has already begun. Call send() first, and pass it any headers.');
  }
}
