import type { Feed } from '../../sources/feed.js';

/** Bytes of one output that came together. They start where the arrival before them ends. */
export interface Arrival {
  /** The offset just past them. */
  end: number;
  /** Counts the arrivals of both outputs. */
  order: number;
  /** `Date.now()` */
  time: number;
}

/** An arrival, and those after it as three variable-length numbers each: how much `end`, `order` and `time` grew. */
interface ArrivalPage {
  readonly first: Arrival;
  readonly steps: Uint8Array;
  length: number;
  last: Arrival;
}

const PAGE_BYTES = 512;
const MAX_STEP_BYTES = 3 * 8;
/** Chunks of one output that follow each other within this time are one arrival. */
const JOIN_MS = 2;

/** When each byte of one output arrived. It takes about four bytes for an arrival, and is freed with the output. */
export class ArrivalLog {
  /** The catcher's offset of the command's first byte, past what its `file` held. Offsets here count from it. */
  start = 0;
  private readonly pages: ArrivalPage[] = [];
  /** It may still grow, so it is in no page yet. */
  private latest: Arrival | undefined;

  /** @param counter Shared by the logs of one run. */
  constructor(private readonly counter: { order: number }) {}

  /**
   * Gives a feed that passes `feed` on, and notes each chunk's length.
   * @param stream What the chunks are stored in. Readers see only whole records.
   */
  observe(feed: Feed, stream: { start: number; recordSize: number; oldest(): number }): Feed {
    const { start, recordSize } = stream;
    const oldest = (): number => stream.oldest() - start;
    let end = start;
    this.start = start;
    return {
      get stable() {
        return feed.stable;
      },
      cancel: (reason) => feed.cancel(reason),
      pull: () => {
        const chunk = feed.pull();
        if (!chunk) return chunk;
        end += chunk.length;
        this.note(end - (end % recordSize) - start, oldest);
        return chunk;
      },
    };
  }

  /** The arrivals that have a byte from offset `from` up to `to`. */
  between(from: number, to: number): Arrival[] {
    const found: Arrival[] = [];
    const { pages, latest } = this;
    for (let index = this.pageAfter(from); index < pages.length; index++) {
      for (const arrival of decode(pages[index])) {
        if (arrival.end > from) found.push(arrival);
        if (arrival.end >= to) return found;
      }
    }
    if (latest && latest.end > from) found.push({ ...latest });
    return found;
  }

  private note(end: number, oldest: () => number): void {
    const { latest, counter } = this;
    if (end <= (latest?.end ?? 0)) return;
    const time = Date.now();
    if (latest?.order === counter.order && Math.abs(time - latest.time) < JOIN_MS) {
      latest.end = end;
      return;
    }
    this.latest = { end, order: ++counter.order, time };
    if (!latest || append(this.pages.at(-1), latest)) return;
    this.pages.splice(0, this.pageAfter(oldest()));
    this.pages.push({ first: latest, last: latest, steps: new Uint8Array(PAGE_BYTES), length: 0 });
  }

  /** The index of the first page that has a byte at `offset` or later. */
  private pageAfter(offset: number): number {
    let low = 0;
    for (let high = this.pages.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.pages[middle].last.end > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** Says whether `arrival` fitted. It does not if the clock has been set back. */
function append(page: ArrivalPage | undefined, arrival: Arrival): boolean {
  if (!page || page.length + MAX_STEP_BYTES > PAGE_BYTES || arrival.time < page.last.time) return false;
  const { last, steps } = page;
  for (let step of [arrival.end - last.end, arrival.order - last.order, arrival.time - last.time]) {
    for (; step >= 0x80; step = Math.floor(step / 0x80)) steps[page.length++] = 0x80 + (step % 0x80);
    steps[page.length++] = step;
  }
  page.last = arrival;
  return true;
}

function decode({ first, steps, length }: ArrivalPage): Arrival[] {
  let at = 0;
  const step = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 0x80) {
      const byte = steps[at++];
      value += (byte % 0x80) * scale;
      if (byte < 0x80) return value;
    }
  };
  const arrivals = [first];
  for (let last = first; at < length; arrivals.push(last)) {
    last = { end: last.end + step(), order: last.order + step(), time: last.time + step() };
  }
  return arrivals;
}
