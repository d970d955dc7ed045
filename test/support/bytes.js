import { createHash } from 'node:crypto';

/** The self-checking sequence: a byte that is out of place, by any distance, almost surely differs. */
export function byteAt(offset) {
  return Math.imul((offset | 0) + Math.floor(offset / 2 ** 32), 0x9e3779b1) >>> 24;
}

/** `length` bytes of the sequence, from offset `start`. */
export function pattern(length, start = 0) {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (let i = 0; i < length; i++) bytes[i] = byteAt(start + i);
  return bytes;
}

/** Cuts `bytes` into pieces of `size`, which may be a function. */
export function* pieces(bytes, size) {
  for (let at = 0; at < bytes.length; ) {
    const end = at + (typeof size === 'function' ? size() : size);
    yield bytes.subarray(at, end);
    at = end;
  }
}

export function sha256(bytes) {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Everything that an async iterable of bytes gives, and the error that ended it, if any. */
export async function collect(chunks) {
  const all = [];
  try {
    for await (const chunk of chunks) all.push(chunk);
    return { bytes: Buffer.concat(all) };
  } catch (error) {
    return { bytes: Buffer.concat(all), error };
  }
}
