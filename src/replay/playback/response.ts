import { nodeHttp } from '../../builtins.js';
import { setImmediate } from '../../threads/clock.js';
import { ownCopy, type ResponseHead } from '../contents.js';
import { decompress } from '../decompress.js';
import { decodedHead, hasBody, headerOf, STILL_ENCODED } from '../head.js';
import { CALLER_STOPPED } from '../stored-error.js';
import type { PlayOptions } from './options.js';
import type { Player } from './player.js';
import { type ChunkSupply, toIterator, toWebStream } from './streams.js';

const PLAIN_OK: ResponseHead = { status: 200, headers: [] };

export function toResponse(play: () => Player, options: PlayOptions, head = PLAIN_OK): Response {
  const body = hasBody(head) ? toWebStream(bodyOf(play(), options, head)) : null;
  return new Response(body, { ...decodedHead(head), statusText: nodeHttp().STATUS_CODES[head.status] });
}

function bodyOf(player: Player, { signal, error: chosen }: PlayOptions, head: ResponseHead): ChunkSupply {
  const encoding = headerOf(head.headers, STILL_ENCODED);
  const decoded = encoding ? (decompress(toIterator(player), encoding) as AsyncIterable<Buffer>) : undefined;
  const chunks = decoded?.[Symbol.asyncIterator]();
  const body: ChunkSupply = {
    async nextChunk() {
      try {
        if (!chunks) return await player.nextChunk();
        const { done, value } = await chunks.next();
        return done ? null : ownCopy(value);
      } catch (error) {
        player.cancel();
        // A connection breaks in a turn of its own. Any sooner, the streams that the body is piped through
        // would drop the chunks that they are still passing on.
        await new Promise((resolve) => setImmediate(resolve));
        if (signal?.aborted) throw signal.reason;
        throw error === chosen ? error : asFetchError(error as Error);
      }
    },
    cancel() {
      player.cancel();
      chunks?.return?.();
    },
  };
  player.onAbort = () => body.onAbort?.(signal?.reason);
  return body;
}

/** The body of `fetch` fails with a `TypeError`, unless it was aborted. The cause's fields, such as `code`, stay. */
function asFetchError(error: NodeJS.ErrnoException): Error {
  const { name, code, cause } = error;
  const isFromFetch = name === 'AbortError' || name === 'TimeoutError' || (name === 'TypeError' && cause);
  if (isFromFetch || code === CALLER_STOPPED) return error;
  const { name: _, ...fields } = error;
  return Object.assign(new TypeError('terminated', { cause: error }), fields);
}
