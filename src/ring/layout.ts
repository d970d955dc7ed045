import { constants } from 'node:buffer';
import { Channel, type ChannelType } from '../channel/channel.js';
import { misuse } from '../checks.js';
import { LINE, Words } from '../threads/words.js';
import { Items } from './items.js';
import type { Shape } from './options.js';
import { Progress } from './protocol.js';
import { Tags } from './tags.js';

export type Settings = Shape & { readonly memory: SharedArrayBuffer };

/** One thread's view of a ring's memory. */
export interface Parts {
  readonly channel: Channel<'Ring', Settings>;
  readonly progress: Progress;
  readonly tags: Tags;
  readonly items: Items;
}

export const RING: ChannelType<'Ring'> = {
  kind: 'Ring',
  writer: 'writer',
  reader: 'reader',
  limit: 'maxReaders',
  holdsPlaces: true,
};

const LINE_BYTES = LINE * 4;
/** Marks memory that a ring was created in. */
const STAMP = 0x676e6952;

/** Where each part starts, in bytes. The channel comes first, and each part starts a cache line. */
export function layoutOf(shape: Shape): Record<'stamp' | 'progress' | 'tags' | 'items' | 'end', number> {
  const stamp = Channel.bytesNeeded(RING, shape.maxReaders);
  const progress = stamp + LINE_BYTES;
  const tags = progress + Progress.WORDS * 4;
  const items = tags + Math.ceil(Tags.bytesNeeded(shape) / LINE_BYTES) * LINE_BYTES;
  const end = items + Items.bytesNeeded(shape);
  if (end > constants.MAX_LENGTH) {
    throw new RangeError(
      `The ring would need ${end} bytes, but a buffer holds at most ${constants.MAX_LENGTH}. ` +
        'Lower capacity, itemSize, maxWindow, maxTags or maxTagBytes.',
    );
  }
  return { stamp, progress, tags, items, end };
}

/** The channel of a new ring, in fresh memory or in the caller's. */
export function createChannel(shape: Shape, given: SharedArrayBuffer | undefined): Parts['channel'] {
  const layout = layoutOf(shape);
  const memory = given ?? new SharedArrayBuffer(layout.end);
  if (memory.byteLength !== layout.end) {
    const allowed = `${layout.end}, which is Ring.bytesNeeded(options)`;
    throw new RangeError(misuse('memory.byteLength', allowed, memory.byteLength));
  }
  const channel = Channel.create(RING, { ...shape, memory });
  const stamp = new Words(memory, layout.stamp, LINE);
  if (stamp.load(0) === STAMP && !channel.closed) {
    throw new TypeError(
      'memory belongs to a Ring that is still open. Close that first, or pass other memory.',
    );
  }
  if (given) new Uint8Array(given).fill(0);
  stamp.store(0, STAMP);
  return channel;
}

export function partsOf(channel: Parts['channel']): Parts {
  const { settings } = channel;
  const { memory } = settings;
  const layout = layoutOf(settings);
  return {
    channel,
    progress: new Progress(new Words(memory, layout.progress, Progress.WORDS), channel, settings),
    tags: new Tags(settings, memory, layout.tags),
    items: new Items(settings, memory, layout.items),
  };
}
