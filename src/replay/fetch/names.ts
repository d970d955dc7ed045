// The name of a request's file, without its count and `.rec`. Committed files are found by it, so a request must
// keep its name from release to release.

import { nodeCrypto } from '../../builtins.js';
import { misuse } from '../../checks.js';
import type { Secrets } from '../record/secrets.js';

/** Short enough for the 260 characters that a whole path may have on Windows. */
const MAX_SHOWN = 60;

/** Such as `POST-v1-chat-completions-3f2a9c0d81b7e645`. */
export async function defaultName(request: Request, body: Blob | null, secrets: Secrets): Promise<string> {
  const { pathname, search } = new URL(request.url);
  let bytes = Buffer.from((await body?.arrayBuffer()) ?? new ArrayBuffer(0));
  // The boundary between the parts of a form is random.
  const boundary = /^multipart\/.*\bboundary="?([^";\s]+)/i.exec(
    request.headers.get('content-type') ?? '',
  )?.[1];
  if (boundary) bytes = Buffer.from(bytes.toString('latin1').replaceAll(`--${boundary}`, '--'), 'latin1');
  // Of all headers only this one counts. Parts that are fetched at once would otherwise get each other's bytes.
  const range = request.headers.get('range');
  const line = `${request.method} ${pathname}${search}${range ? ` ${range}` : ''}\n`;
  return withHash(describeRequest(request, secrets), line, bytes);
}

/** What the option `name` gave, as it is if every system allows that in a file's name. */
export function toFileName(name: unknown, secrets: Secrets): string {
  if (typeof name !== 'string' || name === '') {
    throw new TypeError(misuse('The result of name(request)', 'a string that is not empty', name));
  }
  const shown = secrets.hideInText(name);
  const stem = shown.replace(/\.rec$/, '');
  return /^[\w-]{1,100}$/.test(stem) ? stem : withHash(shown, name);
}

/** The method and the path. Some services have their key in the path, and many in the query. */
export function describeRequest({ method, url }: Request, secrets: Secrets): string {
  const path = secrets.hideInText(new URL(url).pathname);
  const unescaped = path.replace(/(%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
  return `${method} ${secrets.hideInText(unescaped)}`;
}

function withHash(shown: string, ...identity: (string | Buffer)[]): string {
  const hash = nodeCrypto().createHash('sha256');
  for (const part of identity) hash.update(part);
  const words = shown.match(/[a-z\d_]+/gi)?.join('-') ?? '';
  return `${words.slice(0, MAX_SHOWN)}-${hash.digest('hex').slice(0, 16)}`.replace(/^-/, '');
}
