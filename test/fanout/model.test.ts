import { Fanout } from 'bytecatcher/fanout';
import { expect, test } from 'vitest';
import { seeded } from '../support/random.js';
import { thrown } from '../support/steps.js';

const range = (length, start = 0) => Array.from({ length }, (_, i) => start + i);

// In the model, each subscriber has an array of its own.
test.each(range(20))('random calls agree with the model, seed %i', (seed) => {
  const random = seeded(seed);
  const capacity = random.int(1, 12);
  const gracePeriod = random.pick([0, 10, 60, 400, Infinity]);
  const hooks = { published: [], consumed: [], size: 0 };
  let time = 0;
  let sent = 0;
  let readers = [];
  const fanout = new Fanout({
    capacity,
    gracePeriod,
    now: () => time,
    onPublish: (item) => hooks.published.push(item),
    onConsumed: (item) => hooks.consumed.push(item),
    onSizeChange(size) {
      hooks.size = size;
    },
  });

  const evictOverdue = () => {
    for (const reader of readers) {
      reader.since = reader.unread.length > capacity ? (reader.since ?? time) : undefined;
      if (!(time - reader.since >= gracePeriod)) continue;
      const { code, lost } = thrown(() => reader.real.tryRead());
      expect([code, lost]).toEqual(['ERR_EVICTED', reader.unread.length]);
      readers = readers.filter((other) => other !== reader);
    }
  };

  for (let step = 0; step < 1500; step++) {
    const reader = random.pick(readers);
    const roll = random.next();
    if (roll < 0.3) {
      const items = range(random.int(0, 8), sent);
      sent += items.length;
      fanout.publishMany(items);
      for (const { unread } of readers) unread.push(...items);
    } else if (roll < 0.4) {
      time += random.int(0, 15);
    } else if (!reader || (roll < 0.45 && readers.length < 5)) {
      readers.push({ real: fanout.subscribe(), unread: [], since: undefined });
    } else if (roll < 0.46) {
      reader.real.close();
      readers = readers.filter((other) => other !== reader);
    } else if (roll < 0.6) {
      expect(reader.real.tryRead()).toBe(reader.unread.shift());
    } else {
      const max = random.int(1, 25);
      expect(reader.real.tryReadMany(max) ?? []).toEqual(reader.unread.splice(0, max));
    }
    evictOverdue();
    const size = Math.max(0, ...readers.map(({ unread }) => unread.length));
    const actual = [fanout.size, hooks.size, sent - hooks.consumed.length, fanout.subscriberCount];
    expect(actual.join()).toBe([size, size, size, readers.length].join());
  }
  fanout.close();
  expect(hooks.published.join()).toBe(range(sent).join());
  expect(hooks.consumed.join()).toBe(range(sent).join());
});
