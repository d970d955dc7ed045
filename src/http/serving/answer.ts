import { CatcherError } from '../../errors.js';
import { sleep } from '../../stoppable.js';
import { takeTurns } from '../take-turns.js';
import { matchesStrongly, matchesWeakly, timeOf } from '../validators.js';
import type { Content, ContentStat } from './content.js';
import { type ByteRange, FAR, parseRanges } from './range.js';

/** What matters of a request, whichever kind of server took it. */
export interface RequestFacts {
  method: string | undefined;
  header(name: string): string | null;
  /** HTTP/1.0 has no chunks, so a response of unknown length that was cut off would look complete. */
  needsLength: boolean;
  /** Aborts when the client has gone, which closes the cursor even while the stream is quiet. */
  signal: AbortSignal;
}

export interface Answer {
  status: number;
  headers: Headers;
  /** A string is ASCII. */
  body: AsyncIterable<Uint8Array> | string | null;
}

/** The body of each refusal. A failure's own message stays private. */
const REFUSALS = {
  405: 'Method Not Allowed\n',
  410: 'Gone\n',
  412: 'Precondition Failed\n',
  416: 'Range Not Satisfiable\n',
  502: 'Bad Gateway\n',
  503: 'Service Unavailable\n',
  505: 'HTTP Version Not Supported\nA live stream needs HTTP/1.1. In nginx, set proxy_http_version 1.1.\n',
};
const GONE_CODES = ['ERR_RELEASED', 'ERR_CLOSED', 'ERR_NOT_FOUND'];
const LINGER_MS = 100;

/** Decides what a request gets, as docs/http.md tabulates it. It fills in `headers`, and never rejects. */
export async function answer(content: Content, request: RequestFacts, headers: Headers): Promise<Answer> {
  const { method, signal } = request;
  const refuse = (status: keyof typeof REFUSALS): Answer => refusal(status, method, headers);
  if (method !== 'GET' && method !== 'HEAD') {
    headers.set('allow', 'GET, HEAD');
    return refuse(405);
  }
  try {
    const unmet = failedPrecondition(request, headers);
    const asked = unmet ? undefined : rangesOf(request, headers);
    await content.prepare(asked?.length === 1 ? asked[0] : undefined, signal);
    if (unmet) {
      content.assertReadable();
      return unmet === 412 ? refuse(412) : notModified(headers);
    }

    const stat = content.stat();
    const total = stat.ended && !stat.failure ? stat.length : undefined;
    const ranges = asked?.filter((range) => isSatisfiable(range, stat));
    if (ranges?.length === 0) {
      if (stat.failure && asked?.length) return refuse(502);
      if (total !== undefined) headers.set('content-range', `bytes */${total}`);
      return refuse(416);
    }
    // The whole stream is a right answer to several ranges, and the only one to a suffix of no bytes.
    const range = ranges?.length === 1 && total !== 0 ? ranges[0] : undefined;
    const { first: start, last } = range ? offsetsOf(range, stat) : { first: 0, last: FAR };
    const end = Math.min(last + 1, total ?? Infinity);
    if (start < stat.oldest || (range && start === end)) return refuse(410);
    const stored = end <= stat.length;
    if (request.needsLength && !stored && method === 'GET') return refuse(505);

    if (method === 'HEAD') content.assertReadable();
    const body = method === 'HEAD' ? null : bodyOf(content.open(start, end, signal), signal);
    if (stored) headers.set('content-length', `${end - start}`);
    if (range) headers.set('content-range', `bytes ${start}-${end - 1}/${total ?? '*'}`);
    return { status: range ? 206 : 200, headers, body };
  } catch (error) {
    return refuse(error instanceof CatcherError && GONE_CODES.includes(error.code) ? 410 : 503);
  }
}

async function* bodyOf(
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  try {
    yield* takeTurns(chunks);
  } catch (error) {
    // A browser drops the bytes that arrive together with a cut, and a web server those that it has yet to send.
    // Without a pause, they would lose the end of a failed stream at every try.
    await sleep(LINGER_MS, signal);
    throw error;
  }
}

/** In the order of RFC 9110, section 13.2.2. Dates count only if the user has given a `Last-Modified`. */
function failedPrecondition({ header }: RequestFacts, headers: Headers): 304 | 412 | undefined {
  const etag = headers.get('etag');
  const modified = timeOf(headers.get('last-modified'));
  const [ifMatch, ifNoneMatch] = [header('if-match'), header('if-none-match')];
  const changed =
    ifMatch === null ? modified > timeOf(header('if-unmodified-since')) : !matchesStrongly(ifMatch, etag);
  if (changed) return 412;
  const known =
    ifNoneMatch === null ? modified <= timeOf(header('if-modified-since')) : matchesWeakly(ifNoneMatch, etag);
  return known ? 304 : undefined;
}

/** `undefined` if the whole stream is to be sent, as it is for HEAD, a stale If-Range or another unit than bytes. */
function rangesOf({ method, header }: RequestFacts, headers: Headers): ByteRange[] | undefined {
  const [range, etag] = [header('range'), headers.get('etag')];
  if (range === null || method === 'HEAD' || (header('if-range') ?? etag) !== etag) return undefined;
  return parseRanges(range);
}

function isSatisfiable(range: ByteRange, { length, ended, failure, furthestStart }: ContentStat): boolean {
  if ('suffix' in range) return !failure || length > 0;
  return ended ? range.first < length : range.first <= furthestStart;
}

function offsetsOf(
  range: ByteRange,
  { oldest, length, failure }: ContentStat,
): { first: number; last: number } {
  if ('first' in range) return range;
  const first = Math.max(oldest, length - range.suffix);
  // With no byte held, the tail is what comes next. That of a failed stream runs on into the failure, so that it
  // cannot pass for the real end.
  return { first, last: first === length || failure ? FAR : length - 1 };
}

function notModified(headers: Headers): Answer {
  headers.delete('content-type');
  headers.delete('content-encoding');
  return { status: 304, headers, body: null };
}

/** It keeps the ETag, by which a client tells this 502 from a proxy's. */
function refusal(status: keyof typeof REFUSALS, method: string | undefined, headers: Headers): Answer {
  const text = REFUSALS[status];
  headers.set('content-type', 'text/plain');
  headers.set('content-length', `${text.length}`);
  headers.set('cache-control', 'no-store');
  headers.delete('content-encoding');
  headers.delete('last-modified');
  return { status, headers, body: method === 'HEAD' ? null : text };
}
