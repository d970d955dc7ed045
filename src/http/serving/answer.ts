import { STATUS_CODES } from 'node:http';
import type { Catcher } from '../../catcher/catcher.js';
import type { Cursor } from '../../catcher/reading/cursor.js';
import { CatcherError } from '../../errors.js';

/** What matters of a request, whichever kind of server took it. */
export interface RequestFacts {
  method: string | undefined;
  range: string | undefined;
  ifRange: string | undefined;
  /** HTTP/1.0 has no chunks, so a response of unknown length that was cut off would look complete. */
  needsLength: boolean;
  /** Aborts when the client has gone, which closes the cursor even while the stream is quiet. */
  signal: AbortSignal;
}

export interface Answer {
  status: number;
  headers: Headers;
  body: Cursor | string | null;
}

type ByteRange = { first: number; last: number } | { suffix: number } | 'malformed';

/** Content-Range has to name a last byte, so a response that follows the stream names one that is never reached. */
const FAR = Number.MAX_SAFE_INTEGER - 1;

/** Decides what a request gets, as docs/http.md tabulates it. It fills in `headers`, and never rejects. */
export async function answer(
  catcher: Catcher<unknown>,
  facts: RequestFacts,
  headers: Headers,
): Promise<Answer> {
  const { method, signal } = facts;
  const refuse = (status: number): Answer => refusal(status, method, headers);
  if (method !== 'GET' && method !== 'HEAD') {
    headers.set('allow', 'GET, HEAD');
    return refuse(405);
  }
  try {
    const range = rangeOf(facts, headers.get('etag'));
    if (range && range !== 'malformed') {
      // A client that resumes may be right at the live edge. Only the next byte, or the end, decides its status.
      const first = 'first' in range ? range.first : catcher.oldest;
      if (first >= catcher.length && !catcher.ended) await catcher.readAt(first, 1, { signal });
      if (first >= catcher.length && catcher.failure) return refuse(502);
    }

    const stream = snapshot(catcher);
    const span = range ? spanOf(range, stream) : { start: 0, end: stream.total ?? FAR + 1 };
    if (!span) {
      if (stream.total !== undefined) headers.set('content-range', `bytes */${stream.total}`);
      return refuse(416);
    }
    const { start, end } = span;
    const stored = end <= stream.length;
    if (facts.needsLength && !stored && method === 'GET') return refuse(505);

    // HEAD opens one too, so that it is refused whenever GET would be.
    const cursor = catcher.cursor({ start, length: end - start, signal });
    if (method === 'HEAD') cursor.close();
    if (stored) headers.set('content-length', `${end - start}`);
    if (range) headers.set('content-range', `bytes ${start}-${end - 1}/${stream.total ?? '*'}`);
    return { status: range ? 206 : 200, headers, body: method === 'HEAD' ? null : cursor };
  } catch (error) {
    const gone = error instanceof CatcherError && ['ERR_RELEASED', 'ERR_CLOSED'].includes(error.code);
    return refuse(gone ? 410 : error === catcher.failure ? 502 : 503);
  }
}

/** `undefined` if the whole stream is to be sent, as it is for HEAD, a stale If-Range or another unit than bytes. */
function rangeOf({ method, range, ifRange }: RequestFacts, etag: string | null): ByteRange | undefined {
  if (range === undefined || method === 'HEAD' || (ifRange ?? etag) !== etag) return undefined;
  if (/^(?!bytes=)\w+=/i.test(range)) return undefined;
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  if (!from) return Number(to) > 0 ? { suffix: Number(to) } : 'malformed';
  const first = Number(from);
  const last = to ? Math.min(Number(to), FAR) : FAR;
  return first <= last ? { first, last } : 'malformed';
}

interface Snapshot {
  length: number;
  oldest: number;
  failed: boolean;
  /** Known only after a clean end. */
  total: number | undefined;
}

function snapshot(catcher: Catcher<unknown>): Snapshot {
  // `ended` comes first. Another thread may still be filling, and only a length read after the end is the total.
  const { ended, oldest, length } = catcher;
  const failed = ended && catcher.failure !== undefined;
  return { length, oldest, failed, total: ended && !failed ? length : undefined };
}

/** The bytes that answer `range`, or `undefined` if there are none. */
function spanOf(range: ByteRange, stream: Snapshot): { start: number; end: number } | undefined {
  if (range === 'malformed') return undefined;
  const start = 'first' in range ? range.first : Math.max(stream.oldest, stream.length - range.suffix);
  if (start >= stream.length) return undefined;
  // The tail of a failed stream runs on into the failure, so that it cannot pass for the real end.
  const last = 'last' in range ? range.last : stream.failed ? FAR : stream.length - 1;
  return { start, end: Math.min(last + 1, stream.total ?? Infinity) };
}

/** It keeps the ETag, by which a client tells this 502 from a proxy's. The failure's message stays private. */
function refusal(status: number, method: string | undefined, headers: Headers): Answer {
  const text = `${STATUS_CODES[status]}\n`;
  headers.set('content-type', 'text/plain');
  headers.set('content-length', `${text.length}`);
  headers.set('cache-control', 'no-store');
  headers.delete('content-encoding');
  return { status, headers, body: method === 'HEAD' ? null : text };
}
