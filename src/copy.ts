/** Up to this many bytes, a plain loop is as fast as any call. */
export const LOOP_UP_TO = 32;
const FILL_FROM = 256;

const fill: (this: Uint8Array, value: Uint8Array, start: number, end: number) => void = Buffer.prototype.fill;
const copy: (this: Uint8Array, target: Uint8Array, to: number, start: number, end: number) => void =
  Buffer.prototype.copy;

/** From Node 22, `Buffer.copy` takes a part of its source natively. Before, it makes a view and calls `set`. */
export const COPIES_WITHOUT_VIEW: boolean = Number.parseInt(process.versions.node, 10) >= 22;

/**
 * Copies `count` bytes between ranges that do not overlap. `shared` says that either side may be shared
 * memory, where `set` goes word by word, or byte by byte if the two alignments differ. `fill` with a pattern
 * at least as long as its range is a plain `memcpy`, at a higher cost per call.
 *
 * A shared copy allocates nothing if `from` is 0 or `COPIES_WITHOUT_VIEW`.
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
  if (shared && from === 0 && (count < source.length || count >= FILL_FROM)) {
    fill.call(target, source, to, to + count);
    return;
  }
  // Some releases pass the offsets on as 32-bit integers.
  if (COPIES_WITHOUT_VIEW && count < source.length && Math.max(from, to) + count < 2 ** 31) {
    copy.call(source, target, to, from, from + count);
    return;
  }
  const range =
    count === source.length ? source : new Uint8Array(source.buffer, source.byteOffset + from, count);
  if (shared && count >= FILL_FROM) fill.call(target, range, to, to + count);
  else target.set(range, to);
}
