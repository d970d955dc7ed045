// ETags and dates, compared as RFC 9110 says in sections 8.8 and 13.

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;

/** A strong ETag promises the very same bytes. A weak one, or a date, promises only much the same content. */
export function isStrong(etag: string | null): etag is string {
  return etag !== null && /^"[^"]+"$/.test(etag);
}

/** Whether two ETags are the same but for `W/` and the quotes, which some servers leave out. */
export function weaklyEqual(one: string, other: string | null): boolean {
  const bare = (etag: string): string => etag.replace(/^W\//, '').replace(/^"(.*)"$/, '$1');
  return other !== null && bare(one) === bare(other);
}

/** An HTTP date in ms. It is `NaN` for anything else, so that every comparison with it is false. */
export function timeOf(date: string | null): number {
  // Date.parse finds a date in almost any text, and takes the form that has no zone for local time.
  if (date === null || !/^[a-z]{3,9},? .* \d\d:\d\d:\d\d /i.test(date)) return Number.NaN;
  return Date.parse(/ \d{4}$/.test(date) ? `${date} GMT` : date);
}

/** Whether an `If-Match` header allows `etag`. */
export function matchesStrongly(list: string, etag: string | null): boolean {
  return list === '*' || list === etag || (isStrong(etag) && list.match(ENTITY_TAG)?.includes(etag) === true);
}

/** Whether an `If-None-Match` header names `etag`. */
export function matchesWeakly(list: string, etag: string | null): boolean {
  return list === '*' || (list.match(ENTITY_TAG) ?? []).some((listed) => weaklyEqual(listed, etag));
}
