import { isStrong, matchesStrongly, timeOf, weaklyEqual } from '../validators.js';
import { Checksum } from './checksum.js';

/**
 * How far a download has come, and whether another response continues the same stream. A strong ETag says so.
 * Without one, the bytes already delivered are fetched again and compared, by their checksum.
 */
export class DownloadProgress {
  /** The next byte to deliver. A negative one counts from the stream's length, until `startAt`. */
  offset: number;
  /** The stream's strong ETag, if it has one. */
  etag: string | undefined;
  #start: number;
  readonly #conditions: Headers;
  /** Some response has met the user's conditions. */
  #confirmed = false;
  /** The path that a redirect led to, when the ETag was taken. */
  #redirectedTo: string | undefined;
  readonly #delivered = new Checksum();
  /** Of the bytes that this response sends again, until they have all been compared. */
  #repeated: Checksum | undefined;

  /** @param conditions The user's headers, which may say what stream the bytes before `start` came from. */
  constructor(start: number, conditions: Headers) {
    const ifRange = conditions.get('if-range');
    this.offset = this.#start = start;
    this.etag = isStrong(ifRange) ? ifRange : undefined;
    this.#conditions = conditions;
  }

  /** Where the next response has to start, at the latest. */
  get resumeAt(): number {
    return this.etag ? this.offset : this.#start;
  }

  /** Replaces a negative start by the offset that it comes to. */
  startAt(offset: number): void {
    this.offset = this.#start = offset;
  }

  /** Whether the stream is known to be the one that the user named, from these headers or earlier ones. */
  isConfirmed(headers: Headers): boolean {
    return this.#confirmed || meets(this.#conditions, headers);
  }

  /** Begins a response, and says whether its ETag and date allow that. It may move `resumeAt` back. */
  begin({ headers, redirected, url }: Response): boolean {
    if (!meets(this.#conditions, headers)) return false;
    const etag = headers.get('etag');
    const redirectedTo = redirected ? new URL(url).pathname : undefined;
    // Until a byte is delivered, any stream will do. But a start past 0 is an offset in the first that was seen.
    const committed = this.offset > this.#start || (this.#start > 0 && this.#confirmed && this.etag);
    this.#confirmed = true;
    if (!committed) {
      this.etag = isStrong(etag) ? etag : undefined;
      this.#redirectedTo = redirectedTo;
    }
    if (this.etag && this.etag !== etag) return false;
    // An ETag means nothing at another path: two files may well have the same one.
    if (this.#redirectedTo && this.#redirectedTo !== redirectedTo) this.etag = undefined;
    this.#repeated = this.resumeAt < this.offset ? new Checksum() : undefined;
    return true;
  }

  /** The new part of a chunk that starts at offset `at`, or `undefined` if the stream proves to be another. */
  take(chunk: Uint8Array, at: number): Uint8Array | undefined {
    const known = this.offset - at;
    if (this.#repeated) {
      this.#repeated.update(chunk.subarray(Math.max(0, this.#start - at), known));
      if (known <= chunk.length) {
        if (!this.#repeated.equals(this.#delivered)) return undefined;
        this.#repeated = undefined;
      }
    }
    const fresh = chunk.subarray(known);
    if (!this.etag || this.#redirectedTo) this.#delivered.update(fresh);
    this.offset += fresh.length;
    return fresh;
  }
}

/** Servers may ignore a request's conditions, so each is checked here too. One that cannot be checked fails. */
function meets(conditions: Headers, response: Headers): boolean {
  const etag = response.get('etag');
  const modified = timeOf(response.get('last-modified'));

  const ifRange = conditions.get('if-range');
  if (ifRange) {
    const same = isStrong(ifRange)
      ? ifRange === etag
      : weaklyEqual(ifRange, etag) || timeOf(ifRange) === modified;
    if (!same) return false;
  }
  const ifMatch = conditions.get('if-match');
  if (ifMatch) return matchesStrongly(ifMatch, etag);
  const since = conditions.get('if-unmodified-since');
  return !since || modified <= timeOf(since);
}
