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

/** What the logs of one run share: each other, and the order and time of the last arrival. */
export interface RunArrivals {
  readonly logs: ArrivalLog[];
  order: number;
  time: number;
}

/** The stream that a feed's chunks are stored in. */
export interface ObservedStream {
  /** Where the feed's first byte goes. */
  readonly start: number;
  length(): number;
  oldest(): number;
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

  private stream: ObservedStream | undefined;
  // The time and the run's `order` when the last chunk was pulled.
  private pulledAt = 0;
  private pulledAtOrder = 0;

  constructor(private readonly run: RunArrivals) {
    run.logs.push(this);
  }

  /**
   * Gives a feed that passes `feed` on. Bytes are noted once they are stored, so that those which wait for room do not
   * hold up the other output's. That is looked for before each pull of either output, and before each search.
   */
  observe(feed: Feed, stream: ObservedStream): Feed {
    this.stream = stream;
    this.start = stream.start;
    return {
      get stable() {
        return feed.stable;
      },
      cancel: (reason) => feed.cancel(reason),
      pull: () => {
        this.noteAll();
        const chunk = feed.pull();
        if (!chunk) return chunk;
        this.pulledAt = Date.now();
        this.pulledAtOrder = this.run.order;
        return chunk;
      },
    };
  }

  /** The arrivals that have a byte from offset `from` up to `to`. */
  between(from: number, to: number): Arrival[] {
    this.noteAll();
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

  private noteAll(): void {
    for (const log of this.run.logs) if (log.stream) log.note(log.stream);
  }

  private note(stream: ObservedStream): void {
    const { latest, run, start } = this;
    const end = stream.length() - start;
    if (end <= (latest?.end ?? 0)) return;
    const isNext = latest?.order === run.order;
    // Bytes that had to wait for room must not seem older than those that overtook them.
    const time = this.pulledAtOrder < run.order ? Math.max(this.pulledAt, run.time) : this.pulledAt;
    if (isNext && Math.abs(time - latest.time) < JOIN_MS) {
      latest.end = end;
      return;
    }
    run.time = time;
    this.latest = { end, order: ++run.order, time };
    if (!latest || append(this.pages.at(-1), latest)) return;
    this.pages.splice(0, this.pageAfter(stream.oldest() - start));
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
