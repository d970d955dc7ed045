// The Range header, as in RFC 9110, section 14.

/** From `first` to `last`, both included, or the last `suffix` bytes. */
export type ByteRange = { first: number; last: number } | { suffix: number };

/** Content-Range has to name a last byte, so a response that follows the stream names one that is never reached. */
export const FAR: number = Number.MAX_SAFE_INTEGER - 1;

/** The ranges that could hold a byte: none if the header is malformed, and `undefined` for another unit. */
export function parseRanges(header: string): ByteRange[] | undefined {
  const [, unit, list] = /^([\w!#$%&'*+.^`|~-]+)=(.*)$/.exec(header) ?? [];
  if (unit === undefined) return [];
  if (unit.toLowerCase() !== 'bytes') return undefined;

  const ranges: ByteRange[] = [];
  for (const element of list.split(',').map((text) => text.trim())) {
    if (element === '') continue;
    const [, from, to] = /^(\d*)-(\d*)$/.exec(element) ?? [];
    if ((!from && !to) || (from && to && Number(from) > Number(to))) return [];
    if (!from && Number(to) > 0) ranges.push({ suffix: Number(to) });
    if (from && Number(from) <= FAR)
      ranges.push({ first: Number(from), last: to ? Math.min(Number(to), FAR) : FAR });
  }
  return ranges;
}
