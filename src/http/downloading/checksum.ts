/**
 * A running 64-bit checksum, which does not depend on where the chunks are cut. It is no defence against a
 * server that lies. Browsers have no hash that takes its input in pieces.
 */
export class Checksum {
  #low = 1;
  #high = 2;

  update(bytes: Uint8Array): void {
    let low = this.#low;
    let high = this.#high;
    for (let at = 0; at < bytes.length; at++) {
      low = Math.imul(low ^ bytes[at], 0x9e3779b1);
      low ^= low >>> 15;
      high = Math.imul(high + low, 0x85ebca6b);
      high ^= high >>> 13;
    }
    this.#low = low;
    this.#high = high;
  }

  equals(other: Checksum): boolean {
    return this.#low === other.#low && this.#high === other.#high;
  }
}
