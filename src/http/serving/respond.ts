import { ReadableStream } from 'node:stream/web';
import type { Catcher } from '../../catcher/catcher.js';
import type { Cursor } from '../../catcher/reading/cursor.js';
import { misuse } from '../../checks.js';
import { hasMethod } from '../../sources/foreign.js';
import { sleep } from '../../stoppable.js';
import { answer } from './answer.js';
import { commonHeaders, type ServeOptions } from './options.js';

/** A server hangs up the moment a body fails, and drops what it has not sent yet. This lets it send that. */
const FLUSH_MS = 50;

/**
 * The web `Response` that serves `catcher` to `request`: whole or a range, stored and then live.
 *
 * @example
 * app.get('/log', (c) => respond(log, c.req.raw, { contentType: 'text/plain; charset=utf-8' }));
 */
export async function respond(
  catcher: Catcher<unknown>,
  request: Request,
  options?: ServeOptions,
): Promise<Response> {
  const common = commonHeaders(catcher, options);
  if (!hasMethod(request?.headers, 'get')) {
    throw new TypeError(`${misuse('request', 'a web Request', request)} For node:http, use send().`);
  }
  const facts = {
    method: request.method,
    range: request.headers.get('range') ?? undefined,
    ifRange: request.headers.get('if-range') ?? undefined,
    needsLength: false,
    signal: request.signal,
  };
  const { status, headers, body } = await answer(catcher, facts, common);
  return new Response(body === null || typeof body === 'string' ? body : bodyOf(body), { status, headers });
}

function bodyOf(cursor: Cursor): ReadableStream<Uint8Array> {
  const reader = cursor.toWebStream().getReader();
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        const { done, value } = await reader.read().catch(async (error) => {
          await sleep(FLUSH_MS);
          throw error;
        });
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => reader.cancel().catch(() => {}),
    },
    // A failure would discard whatever was queued.
    { highWaterMark: 0 },
  );
}
