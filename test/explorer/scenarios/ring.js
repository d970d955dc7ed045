import assert from 'node:assert/strict';
import { pattern } from '../../support/bytes.js';
import { assertStream, attempt, MORTAL, settle, supervise } from './common.js';

/** Two words, so that half an item can be new. */
const ITEM = 8;
const SMALL = { capacity: 2, itemSize: ITEM, maxWindow: 1, maxReaders: 2, maxTags: 0 };

const items = (from, count) => pattern(count * ITEM, from * ITEM);

function write(writer, from, to) {
  for (let position = from; position < to; position++) writer.writeSync(items(position, 1));
}

/** Reads to the end, checking every item, and returns the position there. */
function drain(reader, size = 1) {
  const into = Buffer.alloc(size * ITEM);
  for (let count = reader.readSync(into); count > 0; count = reader.readSync(into)) {
    assertStream(into.subarray(0, count * ITEM), (reader.position - count) * ITEM);
  }
  return reader.position;
}

async function drainAsync(reader) {
  const into = Buffer.alloc(ITEM);
  while ((await reader.read(into)) > 0) assertStream(into, (reader.position - 1) * ITEM);
  return reader.position;
}

function reader({ Ring, race }, { handle, length }) {
  const opened = Ring.attach(handle).reader();
  race();
  assert.equal(drain(opened), length);
}

/** Peeks at two items after one of history, and consumes what there is. */
function peeker({ Ring, race, copy }, { handle, length }) {
  const opened = Ring.attach(handle).reader({ history: 1 });
  race();
  for (let view = opened.peekSync(2); view; view = opened.peekSync(2)) {
    const window = copy(view);
    assert.deepEqual(
      window.subarray(0, ITEM),
      opened.position ? items(opened.position - 1, 1) : Buffer.alloc(ITEM),
    );
    assertStream(window.subarray(ITEM), opened.position * ITEM);
    opened.consume(window.length / ITEM - 1);
  }
  assert.equal(opened.position, length);
}

export const ring = {
  'ring-publish': {
    about: 'publishing against reading, and each side waiting against the other waking it',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, capacity: 1 });
      const writer = ring.writer();
      spawn('reader', { handle: ring.share(), length: 3 });
      race();
      write(writer, 0, 3);
      await writer.end();
    },
    reader,
  },

  'ring-async': {
    about: 'pending calls on both sides, with no end to make up for a missed wake-up',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, capacity: 1 });
      const writer = ring.writer();
      spawn('reader', ring.share());
      race();
      await writer.write(items(0, 2));
    },
    async reader({ Ring, race }, handle) {
      const opened = Ring.attach(handle).reader();
      const into = Buffer.alloc(2 * ITEM);
      race();
      await Promise.all([opened.read(into.subarray(0, ITEM)), opened.read(into.subarray(ITEM))]);
      assertStream(into, 0);
    },
  },

  'ring-window': {
    about: 'reserve against peek with a history, across the wrap, when each wants more than the other leaves',
    async main({ Ring, spawn, race, copy }) {
      const ring = Ring.create({ ...SMALL, capacity: 3, maxWindow: 3 });
      const writer = ring.writer();
      spawn('peeker', { handle: ring.share(), length: 7 });
      race();
      for (const count of [1, 3, 3]) {
        copy(items(writer.position, count), writer.reserveSync(count));
        writer.commit(count);
      }
      await writer.end();
    },
    peeker,
  },

  'ring-join': {
    about: 'a reader that joins at the oldest item, against a writer that had nobody to wait for',
    async main({ Ring, spawn, race, seen }) {
      const ring = Ring.create(SMALL);
      const writer = ring.writer();
      write(writer, 0, 2);
      const child = spawn('joiner', ring.share());
      race();
      for (const position of [2, 4]) writer.writeSync(items(position, 2));
      await writer.end();
      seen.push(await child.exit);
    },
    joiner({ Ring, race, seen }, handle) {
      const ring = Ring.attach(handle);
      ring.reader().close();
      race();
      const opened = ring.reader();
      seen.push(opened.position);
      assert.equal(drain(opened), 6);
    },
  },

  'ring-hand-over': {
    about: "a reader that takes over from its handle's place, against the writer",
    async main({ Ring, spawn, race }) {
      const ring = Ring.create(SMALL);
      const writer = ring.writer();
      spawn('opener', ring.share());
      write(writer, 0, 2);
      race();
      writer.writeSync(items(2, 2));
      await writer.end();
    },
    opener({ Ring, race }, handle) {
      race();
      const opened = Ring.attach(handle).reader();
      assert.equal(opened.position, 0);
      assert.equal(drain(opened, 2), 4);
    },
  },

  'ring-overwrite': {
    about: "overwriting against copying, under 'drop-oldest': no torn item, and an exact count of the loss",
    async main({ Ring, spawn, race, seen }) {
      const ring = Ring.create({ ...SMALL, capacity: 1, whenFull: 'drop-oldest' });
      const writer = ring.writer();
      const child = spawn('reader', ring.share());
      write(writer, 0, 1);
      race();
      write(writer, 1, 4);
      await writer.end();
      seen.push(await child.exit);
    },
    reader({ Ring, race, seen }, handle) {
      const opened = Ring.attach(handle).reader();
      const into = Buffer.alloc(ITEM);
      let counted = 0;
      race();
      for (;;) {
        try {
          if (opened.readSync(into) === 0) break;
          seen.push(counted);
          assertStream(into, counted++ * ITEM);
        } catch (error) {
          if (error.code !== 'ERR_OVERRUN') throw error;
          counted += error.lost;
        }
      }
      assert.equal(counted, 4);
    },
  },

  'ring-overwrite-peek': {
    about: 'overwriting against reading in place: if consume succeeds, the view and its history were whole',
    main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, maxWindow: 2, whenFull: 'drop-oldest' });
      const writer = ring.writer();
      write(writer, 0, 3);
      spawn('peeker', ring.share());
      race();
      write(writer, 3, 6);
    },
    peeker({ Ring, race, copy }, handle) {
      const opened = Ring.attach(handle).reader({ history: 1 });
      race();
      const peek = () => {
        const window = copy(opened.peekSync(1));
        opened.consume(1);
        assertStream(window, 0);
      };
      attempt(peek, 'ERR_OVERRUN');
    },
  },

  'ring-peek-timeout': {
    about: 'a peek that gives up, against a writer that counts on its waiting',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, maxWindow: 2 });
      const writer = ring.writer();
      spawn('peeker', ring.share());
      write(writer, 0, 1);
      race();
      for (const position of [1, 3]) writer.writeSync(items(position, 2));
      await writer.end();
    },
    peeker({ Ring, race }, handle) {
      const opened = Ring.attach(handle).reader();
      race();
      attempt(() => opened.peekSync(2, { timeout: 1 }), 'ERR_TIMEOUT');
      assert.equal(drain(opened, 2), 5);
    },
  },

  'ring-tags': {
    about: "reusing a tag's entry against reading it",
    main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, maxTags: 1 });
      const writer = ring.writer();
      spawn('reader', ring.share());
      writer.tag(1, 'first', 'aaaa');
      race();
      writer.removeTag(1, 'first');
      writer.tag(2, 'other', 'bbbbbb');
    },
    reader({ Ring, race }, handle) {
      const opened = Ring.attach(handle).reader();
      race();
      for (const tag of opened.tags(0, Infinity)) {
        assert.match(Object.values(tag).join(), /^(1,first,aaaa|2,other,bbbbbb)$/);
      }
    },
  },

  'ring-abort': {
    about:
      'an abort from another thread against publishing: the failure comes after the data, and stays last',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create(SMALL);
      const writer = ring.writer();
      const child = spawn('aborter', ring.share());
      race();
      const written = attempt(() => write(writer, 0, 1), 'stop') === 'stop' ? 0 : 1;
      await settle(writer.end(), 'stop');
      assert.deepEqual([writer.position, ...(await child.exit).seen], [written, written]);
    },
    aborter({ Ring, race, seen }, handle) {
      const ring = Ring.attach(handle);
      const opened = ring.reader();
      race();
      ring.abort(new Error('stop'));
      const end = attempt(() => drain(opened), 'stop');
      assert.ok(end === 'stop' || end === 1);
      seen.push(opened.position);
    },
  },

  'ring-close': {
    about: 'closing against opening and waiting',
    main({ Ring, spawn, race }) {
      const ring = Ring.create(SMALL);
      write(ring.writer(), 0, 1);
      spawn('reader', ring.share());
      race();
      ring.close();
    },
    reader({ Ring, race }, handle) {
      race();
      assert.equal(
        attempt(() => drain(Ring.attach(handle).reader()), 'ERR_CLOSED'),
        'ERR_CLOSED',
      );
    },
  },

  'ring-reader-terminated': {
    about: 'a reader that is terminated at any step, and released: the writer goes on, and its slot is free',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, capacity: 1, maxReaders: 1 });
      const writer = ring.writer();
      const handle = ring.share();
      const gone = supervise(spawn('reader', handle, MORTAL), ring, handle);
      race();
      await writer.write(items(0, 2));
      await gone;
      assert.equal(ring.readerCount, 0);
      ring.reader();
    },
    reader({ Ring, race }, handle) {
      race();
      Ring.attach(handle).reader().readSync(Buffer.alloc(ITEM));
    },
  },

  'ring-writer-terminated': {
    about:
      'a writer that is terminated at any step, and released: whole items, and then the end or the failure',
    async main({ Ring, spawn, race }) {
      const ring = Ring.create(SMALL);
      const opened = ring.reader();
      const handle = ring.share();
      supervise(spawn('writer', handle, MORTAL), ring, handle);
      race();
      const end = await settle(drainAsync(opened), 'ERR_SOURCE_FAILED');
      assert.ok(end === 'ERR_SOURCE_FAILED' || end === 2);
    },
    async writer({ Ring, race }, handle) {
      const writer = Ring.attach(handle).writer();
      race();
      write(writer, 0, 2);
      await writer.end();
    },
  },

  'ring-many': {
    about: 'a writer, a reader, a peeker and a reader that is terminated',
    large: true,
    async main({ Ring, spawn, race }) {
      const ring = Ring.create({ ...SMALL, capacity: 3, maxWindow: 3, maxReaders: 3 });
      const writer = ring.writer();
      const handle = ring.share();
      spawn('reader', { handle: ring.share(), length: 9 });
      spawn('peeker', { handle: ring.share(), length: 9 });
      supervise(spawn('reader', { handle, length: 9 }, MORTAL), ring, handle);
      race();
      for (const count of [1, 3, 5]) await writer.write(items(writer.position, count));
      await writer.end();
    },
    reader,
    peeker,
  },
};
