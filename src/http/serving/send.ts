import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { misuse } from '../../checks.js';
import { toFailure } from '../../errors.js';
import { hasMethod } from '../../sources/foreign.js';
import { unlessAborted } from '../../stoppable.js';
import { onAbort } from '../../threads/abort.js';
import { type Answer, answer } from './answer.js';
import type { Servable } from './content.js';
import { checkServing, type ServeOptions } from './options.js';

/**
 * Serves a catcher, or an opened Redis stream, to a request of `node:http` or `node:http2`: whole or a range,
 * stored and then live. It resolves when the response is over, also if the client left or the stream failed.
 *
 * @example
 * createServer((request, response) => send(log, request, response)).listen(8080);
 */
export async function send(
  stream: Servable,
  request: IncomingMessage | Http2ServerRequest,
  response: ServerResponse | Http2ServerResponse,
  options?: ServeOptions,
): Promise<void> {
  const { content, headers } = checkServing(stream, options);
  checkArguments(request, response);
  const over = new AbortController();
  const { signal } = over;
  const whenOver = new Promise<void>((resolve) => onAbort(signal, resolve));
  abortWhenClosed(over, request, response);

  const header = (name: string): string | null => request.headers[name]?.toString() ?? null;
  const facts = { method: request.method, header, needsLength: request.httpVersion === '1.0', signal };
  try {
    const reply = await answer(content, facts, headers);
    // The two kinds of response have the same methods, but TypeScript cannot call their union.
    if (!signal.aborted) await write(reply, response as ServerResponse, request.httpVersionMajor > 1, signal);
    await whenOver;
  } finally {
    // Node may have refused a header, with the cursor open already.
    over.abort();
  }
}

async function write(
  { status, headers, body }: Answer,
  response: ServerResponse,
  http2: boolean,
  signal: AbortSignal,
): Promise<void> {
  for (const [name, value] of headers) {
    response.setHeader(name, name === 'set-cookie' ? headers.getSetCookie() : value);
  }
  response.writeHead(status);
  // Node sends the headers in the encoding of the first string that is written, and clients read them as Latin-1.
  if (body === null || typeof body === 'string') {
    response.end(body ?? '', 'latin1');
    return;
  }
  response.write('', 'latin1');
  response.flushHeaders();
  try {
    for await (const chunk of body) {
      if (response.write(chunk)) continue;
      await unlessAborted(new Promise((drained) => response.once('drain', drained)), signal);
    }
    response.end();
  } catch (error) {
    if (signal.aborted) return;
    // The empty write calls back once the earlier ones are sent. Hanging up then leaves out the last chunk,
    // which would mark a clean end. HTTP/2 takes a reset without an error for a clean end.
    response.write('', () => response.destroy(http2 ? toFailure(error) : undefined));
  }
}

/** Aborts once the response has been sent, or the client has gone. */
function abortWhenClosed(
  over: AbortController,
  request: IncomingMessage | Http2ServerRequest,
  response: ServerResponse | Http2ServerResponse,
): void {
  const checkConnection = (): void => {
    if (request.socket.destroyed) over.abort();
  };
  response.once('close', () => over.abort());
  // A response that is pipelined behind another has no socket yet, and so is not told when that closes.
  request.once('close', checkConnection);
  // Node 20 does not close an HTTP/2 stream that the client has left, as long as its request is unread.
  if (request.httpVersionMajor > 1) request.resume();
  checkConnection();
}

function checkArguments(request: { httpVersion: string }, response: { headersSent: boolean }): void {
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
