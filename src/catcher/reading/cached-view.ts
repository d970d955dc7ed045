import { isShared } from '../../checks.js';
import { copyBytes, LOOP_UP_TO } from '../../copy.js';

/** Larger reads get so few out of one view that caching it costs more than it saves. */
export const MAX_CACHED_READ: number = 16 * 1024;

const NONE: Uint8Array = new Uint8Array(0);

/** A view of the stream that small reads are copied from with no look at the store. */
export class CachedView {
  /** The stream offset past its last byte, or -1 if it has none. */
  end = -1;
  private start = 0;
  private bytes = NONE;
  // Asking a view for these is slow.
  private buffer = NONE.buffer;
  private byteOffset = 0;
  private shared = false;

  set(start: number, bytes: Uint8Array): void {
    this.start = start;
    this.end = start + bytes.length;
    this.bytes = bytes;
    this.buffer = bytes.buffer;
    this.byteOffset = bytes.byteOffset;
    this.shared = isShared(this.buffer);
  }

  clear(): void {
    if (this.end >= 0) this.set(-1, NONE);
  }

  /** Says whether it could: ordinary memory may have been detached. */
  copy(position: number, into: Uint8Array, count: number): boolean {
    const { bytes, shared } = this;
    const from = position - this.start;
    if (!shared && bytes.length === 0) return false;
    if (count <= LOOP_UP_TO) copyBytes(into, 0, bytes, from, count, shared);
    else copyBytes(into, 0, new Uint8Array(this.buffer, this.byteOffset + from, count), 0, count, shared);
    return true;
  }
}
