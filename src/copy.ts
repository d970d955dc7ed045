const LOOP_UP_TO = 16;
const FILL_FROM = 256;

const fill: (this: Uint8Array, value: Uint8Array, start: number, end: number) => void = Buffer.prototype.fill;

/**
 * Copies `count` bytes between ranges that do not overlap. `shared` says that either side may be shared
 * memory, where `set` goes word by word, or byte by byte if the two alignments differ. `fill` with a pattern
 * as long as its range is a plain `memcpy`, at a higher cost per call.
 */
export function copyBytes(
  target: Uint8Array,
  to: number,
  source: Uint8Array,
  from: number,
  count: number,
  shared: boolean,
): void {
  if (count <= LOOP_UP_TO) {
    for (let i = 0; i < count; i++) target[to + i] = source[from + i];
    return;
  }
  const range =
    count === source.length ? source : new Uint8Array(source.buffer, source.byteOffset + from, count);
  if (shared && count >= FILL_FROM) fill.call(target, range, to, to + count);
  else target.set(range, to);
}
