import { boolean, type Check, checkOptions, misuse, string } from '../../checks.js';
import { headersOption } from '../headers-option.js';
import { type Content, contentOf, type Servable } from './content.js';

/** The options of `send` and `respond`. */
export interface ServeOptions {
  /** Default: `'application/octet-stream'`. It always goes with `nosniff`. */
  contentType?: string | undefined;
  /**
   * Names these bytes, so that a client may resume at any server that has them. Never give it to other bytes.
   * Default: a Redis stream's `id`, or a tag that is unique to the catcher.
   */
  etag?: string | undefined;
  /** More headers, such as those for CORS or `Cache-Control`. */
  headers?: RequestInit['headers'] | undefined;
  /**
   * Serves a stream that has failed, such as a failed build's log, as if it had ended. Clients then cannot tell
   * the two apart. A Redis stream that has lapsed, lost bytes or been deleted is still cut off. Default: `false`,
   * which cuts the response off after the last byte.
   */
  endAtFailure?: boolean | undefined;
}

const etagOption: Check<string> = (value, name) => {
  const tag = string(value, name).replace(/^"(.*)"$/, '$1');
  if (/^[!#-~]+$/.test(tag)) return tag;
  throw new TypeError(misuse(name, 'a strong tag of visible ASCII characters, with no quote inside', value));
};

const CHECKS = { contentType: string, etag: etagOption, headers: headersOption, endAtFailure: boolean };
const RESERVED = ['content-type', 'etag', 'content-length', 'content-range', 'transfer-encoding'];

/** Checks the arguments. It gives what is to be served, and the headers that every response starts from. */
export function checkServing(
  stream: Servable,
  options: ServeOptions | undefined,
): { content: Content; headers: Headers } {
  const { contentType, etag, headers = new Headers(), endAtFailure = false } = checkOptions(options, CHECKS);
  const content = contentOf(stream, endAtFailure);
  const reserved = RESERVED.find((name) => headers.has(name));
  if (reserved) {
    throw new TypeError(
      `headers must not have ${reserved}. Use the options contentType and etag, and leave lengths out.`,
    );
  }
  headers.set('content-type', contentType ?? 'application/octet-stream');
  headers.set('x-content-type-options', 'nosniff');
  headers.set('etag', `"${etag ?? content.id()}"`);
  headers.set('accept-ranges', 'bytes');
  // Middleware or a proxy that compressed the body would hold live bytes back, and shift the offsets.
  headers.set('cache-control', `${headers.get('cache-control') ?? 'no-store'}, no-transform`);
  // Otherwise nginx passes nothing on until it has a buffer full.
  if (!headers.has('x-accel-buffering')) headers.set('x-accel-buffering', 'no');
  return { content, headers };
}
