import type { ViewLifetime } from '../../storage/rope.js';
import { GONE, LOADING, type Miss } from '../../storage/store-reader.js';

/** What `RecordViews` needs of a reader. */
interface RecordSource {
  readonly position: number;
  readonly known: number;
  view(from: number, max: number, lifetime: ViewLifetime): Buffer | Miss;
  copy(from: number, target: Uint8Array, to: number, count: number): number;
}

interface PartRecord {
  readonly start: number;
  readonly bytes: Buffer;
  filled: number;
}

/** Under `recordSize`: makes every chunk that a reader gives end where a record does. */
export class RecordViews {
  /** A record that lies across two blocks, while it is being put together. */
  private part: PartRecord | undefined;

  constructor(
    private readonly reader: RecordSource,
    private readonly recordSize: number,
  ) {}

  /** Up to `max` bytes at the reader's position, or one record if that is more. */
  next(max: number, lifetime: ViewLifetime): Buffer | Miss {
    const { reader, recordSize } = this;
    const { position, known } = reader;
    const toBoundary = Math.min(recordSize - (position % recordSize), known - position);
    if (this.part?.start === position) return this.join(this.part);
    const view = reader.view(position, Math.max(max, toBoundary), lifetime);
    if (typeof view === 'number') return view;
    const end = position + view.length;
    if (view.length >= toBoundary)
      return end === known ? view : view.subarray(0, view.length - (end % recordSize));
    this.part = { start: position, bytes: Buffer.allocUnsafe(toBoundary), filled: 0 };
    return this.join(this.part);
  }

  private join(part: PartRecord): Buffer | Miss {
    const { start, bytes } = part;
    while (part.filled < bytes.length) {
      const copied = this.reader.copy(start + part.filled, bytes, part.filled, bytes.length - part.filled);
      if (copied === LOADING || copied === GONE) return copied;
      part.filled += copied;
    }
    this.part = undefined;
    return bytes;
  }
}
