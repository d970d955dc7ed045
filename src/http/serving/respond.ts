import { nodeWebStreams } from '../../builtins.js';
import { misuse } from '../../checks.js';
import { hasMethod } from '../../sources/foreign.js';
import { onAbort } from '../../threads/abort.js';
import { answer } from './answer.js';
import type { Servable } from './content.js';
import { checkServing, type ServeOptions } from './options.js';

/**
 * The web `Response` that serves a catcher, or an opened Redis stream, to `request`: whole or a range, stored and
 * then live. If you do not hand it to a server, read or cancel its body, which holds a cursor.
 *
 * @example
 * app.get('/log', (c) => respond(log, c.req.raw, { contentType: 'text/plain; charset=utf-8' }));
 */
export async function respond(stream: Servable, request: Request, options?: ServeOptions): Promise<Response> {
  const { content, headers: common } = checkServing(stream, options);
  if (!hasMethod(request?.headers, 'get')) {
    throw new TypeError(`${misuse('request', 'a web Request', request)} For node:http, use send().`);
  }
  const over = new AbortController();
  const { signal } = request;
  if (signal?.aborted) over.abort(signal.reason);
  else if (signal) onAbort(signal, () => over.abort(signal.reason));

  const header = (name: string): string | null => request.headers.get(name);
  const facts = { method: request.method, header, needsLength: false, signal: over.signal };
  const { status, headers, body } = await answer(content, facts, common);
  if (body === null || typeof body === 'string') return new Response(body, { status, headers });
  return new Response(toWebStream(body, over), { status, headers });
}

function toWebStream(body: AsyncIterable<Uint8Array>, over: AbortController): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  return new (nodeWebStreams().ReadableStream)(
    {
      async pull(controller): Promise<void> {
        const { done, value } = await chunks.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => over.abort(),
    },
    // A failure would discard whatever was queued.
    { highWaterMark: 0 },
  );
}
