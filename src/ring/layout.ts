import { constants } from 'node:buffer';
import { Channel, type ChannelType } from '../channel/channel.js';
import { misuse } from '../checks.js';
import { LINE, Words } from '../threads/words.js';
import { RingItems } from './items.js';
import type { RingShape } from './options.js';
import { RingProgress } from './protocol.js';
import { Tags } from './tags.js';

export type RingSettings = RingShape & { readonly memory: SharedArrayBuffer };

/** One thread's view of a ring's memory. */
export interface RingParts {
  readonly channel: Channel<'Ring', RingSettings>;
  readonly progress: RingProgress;
  readonly tags: Tags;
  readonly items: RingItems;
}

export const RING: ChannelType<'Ring'> = {
  kind: 'Ring',
  writer: 'writer',
  reader: 'reader',
  limit: 'maxReaders',
  handlesHoldData: true,
};

const LINE_BYTES = LINE * 4;
/** Written into a ring's memory, so that `create` can refuse memory that an open ring still uses. */
const MAGIC = 0x676e6952;

/** Where each part starts, in bytes. The channel comes first, and each part starts a cache line. */
export function layoutOf(shape: RingShape): Record<'magic' | 'progress' | 'tags' | 'items' | 'end', number> {
  const magic = Channel.bytesNeeded(RING, shape.maxReaders);
  const progress = magic + LINE_BYTES;
  const tags = progress + RingProgress.WORDS * 4;
  const items = tags + Math.ceil(Tags.bytesNeeded(shape) / LINE_BYTES) * LINE_BYTES;
  const end = items + RingItems.bytesNeeded(shape);
  if (end > constants.MAX_LENGTH) {
    throw new RangeError(
      `The ring would need ${end} bytes, but a buffer holds at most ${constants.MAX_LENGTH}. ` +
        'Lower capacity, itemSize, maxWindow, maxTags or maxTagBytes.',
    );
  }
  return { magic, progress, tags, items, end };
}

/** The channel of a new ring, in fresh memory or in the caller's. */
export function createChannel(shape: RingShape, given: SharedArrayBuffer | undefined): RingParts['channel'] {
  const layout = layoutOf(shape);
  const memory = given ?? new SharedArrayBuffer(layout.end);
  if (memory.byteLength !== layout.end) {
    const allowed = `${layout.end}, which is Ring.bytesNeeded(options)`;
    throw new RangeError(misuse('memory.byteLength', allowed, memory.byteLength));
  }
  const channel = Channel.create(RING, { ...shape, memory });
  const magic = new Words(memory, layout.magic, LINE);
  if (magic.load(0) === MAGIC && !channel.closed) {
    throw new TypeError(
      'memory belongs to a Ring that is still open. Close that first, or pass other memory.',
    );
  }
  if (given) new Uint8Array(given).fill(0);
  magic.store(0, MAGIC);
  return channel;
}

export function partsOf(channel: RingParts['channel']): RingParts {
  const { settings } = channel;
  const { memory } = settings;
  const layout = layoutOf(settings);
  return {
    channel,
    progress: new RingProgress(new Words(memory, layout.progress, RingProgress.WORDS), channel, settings),
    tags: new Tags(settings, memory, layout.tags),
    items: new RingItems(settings, memory, layout.items),
  };
}
