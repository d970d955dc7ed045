import { randomUUID } from 'node:crypto';
import type { Catcher } from '../../catcher/catcher.js';
import { type Check, checkOptions, kind, misuse, string } from '../../checks.js';
import { hasMethod } from '../../sources/foreign.js';

export interface ServeOptions {
  /** Default: `'application/octet-stream'`. It always goes with `nosniff`. */
  contentType?: string | undefined;
  /** Names these bytes, so that a client may resume at any server that has them. Default: unique to the catcher. */
  etag?: string | undefined;
  /** More headers, such as those for CORS or `Cache-Control`. */
  headers?: RequestInit['headers'] | undefined;
}

export const headersOption: Check<Headers> = (value, name) => {
  try {
    return new Headers(value as RequestInit['headers']);
  } catch (cause) {
    // The value stays out of the message, as headers carry credentials.
    throw new TypeError(`${name} must be valid HTTP headers, as new Headers() takes them.`, { cause });
  }
};

const etagOption: Check<string> = (value, name) => {
  const tag = string(value, name).replace(/^"(.*)"$/, '$1');
  if (/^[!#-~]+$/.test(tag)) return `"${tag}"`;
  throw new TypeError(misuse(name, 'a strong tag of visible ASCII characters, with no quote inside', value));
};

// By shape, because the catcher may come from the package's other module format.
const checkCatcher = kind('a Catcher', (value) => hasMethod(value, 'cursor') && hasMethod(value, 'readAt'));

const CHECKS = { contentType: string, etag: etagOption, headers: headersOption };
const RESERVED = ['content-type', 'etag', 'content-length', 'content-range', 'transfer-encoding'];

const etags = new WeakMap<object, string>();

/** Checks the arguments, and gives the headers that every response starts from. */
export function commonHeaders(catcher: Catcher<unknown>, options: ServeOptions | undefined): Headers {
  checkCatcher(catcher, 'catcher');
  const { contentType, etag, headers = new Headers() } = checkOptions(options, CHECKS);
  const reserved = RESERVED.find((name) => headers.has(name));
  if (reserved) {
    throw new TypeError(
      `headers must not have ${reserved}. Use the options contentType and etag, and leave lengths out.`,
    );
  }
  headers.set('content-type', contentType ?? 'application/octet-stream');
  headers.set('x-content-type-options', 'nosniff');
  headers.set('etag', etag ?? etagOf(catcher));
  headers.set('accept-ranges', 'bytes');
  // Middleware or a proxy that compressed the body would hold live bytes back, and shift the offsets.
  headers.set('cache-control', `${headers.get('cache-control') ?? 'no-store'}, no-transform`);
  return headers;
}

function etagOf(catcher: object): string {
  const etag = etags.get(catcher) ?? `"${randomUUID()}"`;
  etags.set(catcher, etag);
  return etag;
}
