// What a response's headers say.

import { timeOf } from '../validators.js';

/** The offsets that a response covers, and the length of the whole stream if it gives that. */
export interface Extent {
  first: number;
  end: number;
  total: number | undefined;
}

/** The extent of a 200. */
export function wholeOf(headers: Headers): Extent {
  const length = codingOf(headers) ? null : headers.get('content-length');
  return { first: 0, end: Infinity, total: length === null ? undefined : Number(length) };
}

/** The extent of a 206, or `undefined` if its headers are missing or contradict each other. */
export function partOf(headers: Headers): Extent | undefined {
  const match = /^bytes (\d+)-(\d+)\/(?:(\d+)|\*)$/i.exec(headers.get('content-range') ?? '');
  if (!match) return undefined;
  const [first, end] = [Number(match[1]), Number(match[2]) + 1];
  const total = match[3] ? Number(match[3]) : undefined;
  const overlong = Number(headers.get('content-length')) > end - first || end > (total ?? Infinity);
  return overlong ? undefined : { first, end, total };
}

/** The stream's length as a 416 gives it. */
export function totalOf(headers: Headers): number | undefined {
  const total = /^bytes \*\/(\d+)$/i.exec(headers.get('content-range') ?? '')?.[1];
  return total === undefined ? undefined : Number(total);
}

/** How the body is compressed, or `''`. */
export function codingOf(headers: Headers): string {
  return headers.get('content-encoding')?.replace(/^identity$/i, '') ?? '';
}

/** Whether fetch would have reported a cut. Node 20's misses one in chunks that came with `Connection: close`. */
export function reportsCuts({ type, headers }: Response): boolean {
  // Bun gives the type 'default' to responses from the network too.
  const madeInThisProcess = type === 'default' && !headers.has('date');
  const chunked = /chunked/i.test(headers.get('transfer-encoding') ?? '');
  const closes = /close/i.test(headers.get('connection') ?? '');
  return madeInThisProcess || headers.has('content-length') || (chunked && !closes);
}

/** fetch does not give the version. But HTTP/2 and HTTP/3 have no reason phrase, and neither of these headers. */
export function isHttp2({ statusText, headers }: Response): boolean {
  return statusText === '' && !headers.has('connection') && !headers.has('transfer-encoding');
}

/** The ms that `Retry-After` asks for, or 0. A date counts from the server's clock, as ours may be off. */
export function retryAfterOf(headers: Headers): number {
  const value = headers.get('retry-after') ?? '';
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  return Math.max(0, timeOf(value) - (timeOf(headers.get('date')) || Date.now())) || 0;
}
