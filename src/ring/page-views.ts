import { COPIES_WITHOUT_VIEW, copyBytes, LOOP_UP_TO } from '../copy.js';

const PAGE_BYTES = 4096;
/** A view takes about 100 bytes. Past this many, a temporary one for each copy is the lesser cost. */
const MAX_VIEWS = 16_384;

const scratch: Uint8Array = new Uint8Array(PAGE_BYTES);

/**
 * Copies out of shared memory without allocating. Node 20 can do that only from the start of a view. So on Node
 * 20 this keeps a view that starts at each page, and a copy that starts inside a page goes through a scratch
 * buffer.
 */
export class PageViews {
  private readonly views: Uint8Array[] = [];

  constructor(private readonly bytes: Uint8Array) {
    const count = COPIES_WITHOUT_VIEW ? 0 : Math.min(Math.ceil(bytes.length / PAGE_BYTES), MAX_VIEWS);
    for (let page = 0; page < count; page++) {
      const start = page * PAGE_BYTES;
      this.views.push(new Uint8Array(bytes.buffer, bytes.byteOffset + start, bytes.length - start));
    }
  }

  copyTo(target: Uint8Array, to: number, from: number, count: number): void {
    if (count <= LOOP_UP_TO || from + count > this.views.length * PAGE_BYTES) {
      copyBytes(target, to, this.bytes, from, count, true);
      return;
    }
    const skip = from % PAGE_BYTES;
    let page = (from - skip) / PAGE_BYTES;
    let copied = 0;
    if (skip > 0) {
      copied = Math.min(count, PAGE_BYTES - skip);
      copyBytes(scratch, 0, this.views[page++], 0, skip + copied, true);
      scratch.copyWithin(0, skip, skip + copied);
      copyBytes(target, to, scratch, 0, copied, true);
    }
    if (copied < count) copyBytes(target, to + copied, this.views[page], 0, count - copied, true);
  }
}
