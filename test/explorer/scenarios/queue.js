import assert from 'node:assert/strict';
import { attempt, idOf, item, MORTAL, settle, supervise } from './common.js';

const SMALL = { capacity: 1, maxItemBytes: 16, maxConsumers: 3 };

const ids = (count) => Array.from({ length: count }, (_, index) => index + 1);
const sorted = (list) => list.toSorted((a, b) => a - b);

/** What these threads took. Each took its share in order, and none what another took. */
async function takenBy(...exits) {
  const shares = (await Promise.all(exits)).map(({ seen }) => seen);
  for (const share of shares) assert.deepEqual(share, sorted(share));
  const all = sorted(shares.flat());
  assert.equal(new Set(all).size, all.length, `An item was taken twice: ${all}`);
  return all;
}

function consumer({ WorkQueue, race, seen }, handle) {
  const opened = WorkQueue.attach(handle).consumer();
  race();
  for (let next = opened.popSync(); next; next = opened.popSync()) seen.push(idOf(next));
}

function taker({ WorkQueue, race, seen }, handle) {
  const opened = WorkQueue.attach(handle).consumer();
  race();
  seen.push(idOf(opened.popSync()));
}

function batcher({ WorkQueue, race, seen }, handle) {
  const opened = WorkQueue.attach(handle).consumer();
  race();
  for (let next = opened.popSync(); next; next = opened.popSync()) {
    seen.push(...[next, ...(opened.tryPopMany(2) ?? [])].map(idOf));
  }
}

function unpacker({ WorkQueue, race, seen }, handle) {
  const opened = WorkQueue.attach(handle).consumer();
  const [into, lengths] = [Buffer.alloc(32), new Uint32Array(2)];
  race();
  for (
    let count = opened.popManyIntoSync(into, lengths);
    count;
    count = opened.popManyIntoSync(into, lengths)
  ) {
    for (let i = 0, at = 0; i < count; at += lengths[i++])
      seen.push(idOf(into.subarray(at, at + lengths[i])));
  }
}

export const queue = {
  'queue-publish': {
    about: 'pushing against popping, and each side waiting against the other waking it',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create(SMALL);
      const producer = queue.producer();
      const child = spawn('consumer', queue.share());
      race();
      for (const id of ids(3)) producer.pushSync(item(id));
      await producer.end();
      assert.deepEqual(await takenBy(child.exit), ids(3));
    },
    consumer,
  },

  'queue-rivals': {
    about: 'a batch and single pops that go for the same items, whose cells are then reused',
    async main({ WorkQueue, spawn, race, seen }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 2 });
      const producer = queue.producer();
      const own = queue.consumer();
      const child = spawn('rival', queue.share());
      producer.tryPushMany([item(1), item(2)]);
      race();
      const into = Buffer.alloc(16);
      const length = own.tryPopInto(into);
      if (length) seen.push(idOf(into.subarray(0, length)));
      await producer.push(item(3));
      await producer.end();
      for await (const next of own) seen.push(idOf(next));
      assert.deepEqual(await takenBy({ seen }, child.exit), ids(3));
    },
    rival({ WorkQueue, race, seen }, handle) {
      const opened = WorkQueue.attach(handle).consumer();
      race();
      seen.push(...(opened.tryPopMany(2) ?? []).map(idOf));
    },
  },

  'queue-batch': {
    about: 'batches that wait for room, against batches that are copied out before they are claimed',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 3 });
      const producer = queue.producer();
      const child = spawn('unpacker', queue.share());
      race();
      producer.pushManySync([item(1), item(2)]);
      await producer.pushMany([item(3), item(4)]);
      await producer.end();
      assert.deepEqual(await takenBy(child.exit), ids(4));
    },
    unpacker,
  },

  'queue-batch-packed': {
    about: 'the same, for items that lie back to back',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 3 });
      const producer = queue.producer();
      const child = spawn('unpacker', queue.share());
      const packed = (...items) => [Buffer.concat(items), Uint32Array.from(items, ({ length }) => length)];
      race();
      producer.pushManyFromSync(...packed(item(1), item(2)));
      await producer.pushManyFrom(...packed(item(3), item(4)));
      await producer.end();
      assert.deepEqual(await takenBy(child.exit), ids(4));
    },
    unpacker,
  },

  'queue-batch-drop': {
    about: 'a batch that drops and overwrites, against a batch that is being copied out',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 2, whenFull: 'drop-oldest' });
      const producer = queue.producer();
      const child = spawn('unpacker', queue.share());
      producer.pushManySync([item(1), item(2)]);
      race();
      producer.pushManySync([item(3), item(4)]);
      await producer.end();
      assert.equal((await takenBy(child.exit)).length + queue.dropped, 4);
    },
    unpacker,
  },

  'queue-drop': {
    about: 'dropping and overwriting against copying: each item is taken whole, or counted',
    async main({ WorkQueue, spawn, race, seen }) {
      const queue = WorkQueue.create({ ...SMALL, whenFull: 'drop-oldest' });
      const producer = queue.producer();
      const child = spawn('consumer', queue.share());
      race();
      for (const id of ids(3)) producer.pushSync(item(id));
      await producer.end();
      seen.push(...(await takenBy(child.exit)));
      assert.equal(seen.length + queue.dropped, 3);
    },
    consumer,
  },

  'queue-consumer-terminated': {
    about: 'a consumer that is terminated at any step: it loses at most one item, and blocks nobody',
    async main({ WorkQueue, spawn, race, seen }) {
      const queue = WorkQueue.create(SMALL);
      const producer = queue.producer();
      const own = queue.consumer();
      const handle = queue.share();
      const gone = supervise(spawn('taker', handle, MORTAL), queue, handle);
      producer.pushSync(item(1));
      race();
      const pushed = producer.push(item(2)).then(() => producer.end());
      const { terminated } = await gone;
      for await (const next of own) seen.push(idOf(next));
      await pushed;
      assert.ok((await takenBy({ seen }, gone)).length >= (terminated ? 1 : 2));
    },
    taker,
  },

  'queue-consumer-unreleased': {
    about: 'a consumer that is terminated before it wakes the producer, with no release: another wakes it',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create(SMALL);
      const producer = queue.producer();
      const own = queue.consumer();
      const child = spawn('taker', queue.share(), MORTAL);
      producer.pushSync(item(1));
      race();
      const pushed = producer.push(item(2)).then(() => producer.end());
      await child.exit;
      while (await own.pop());
      await pushed;
    },
    taker,
  },

  'queue-producer-terminated': {
    about: 'a producer that is terminated in the middle of a drop: the count stays exact',
    async main({ WorkQueue, spawn, race, seen }) {
      const queue = WorkQueue.create({ ...SMALL, whenFull: 'drop-oldest' });
      const own = queue.consumer();
      const handle = queue.share();
      const gone = supervise(spawn('producer', handle, MORTAL), queue, handle);
      race();
      const take = async () => {
        for await (const next of own) seen.push(idOf(next));
      };
      await settle(take(), 'ERR_SOURCE_FAILED');
      const pushed = (await gone).seen.length;
      // The push that was cut short may have got as far as publishing.
      assert.ok([pushed, pushed + 1].includes(seen.length + queue.dropped));
    },
    async producer({ WorkQueue, race, seen }, handle) {
      const producer = WorkQueue.attach(handle).producer();
      race();
      for (const id of ids(2)) {
        producer.pushSync(item(id));
        seen.push(id);
      }
      await producer.end();
    },
  },

  'queue-abort': {
    about: 'an abort from another thread against pushing: each item is taken before the error, or refused',
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 3 });
      const producer = queue.producer();
      const child = spawn('aborter', queue.share());
      let pushed = 0;
      race();
      attempt(() => {
        pushed += Number(producer.tryPush(item(1)));
        pushed += producer.tryPushMany([item(2), item(3)]);
      }, 'stop');
      assert.deepEqual(await takenBy(child.exit), ids(pushed));
      assert.equal(queue.size, 0);
    },
    aborter({ WorkQueue, race, seen }, handle) {
      const queue = WorkQueue.attach(handle);
      const opened = queue.consumer();
      race();
      queue.abort(new Error('stop'));
      attempt(() => {
        for (;;) seen.push(idOf(opened.popSync()));
      }, 'stop');
    },
  },

  'queue-many': {
    about: 'a producer of batches and three consumers, one of which is terminated',
    large: true,
    async main({ WorkQueue, spawn, race }) {
      const queue = WorkQueue.create({ ...SMALL, capacity: 3 });
      const producer = queue.producer();
      const handle = queue.share();
      const exits = [spawn('consumer', queue.share()).exit, spawn('batcher', queue.share()).exit];
      const gone = supervise(spawn('consumer', handle, MORTAL), queue, handle);
      race();
      for (const left = ids(9).map(item); left.length > 0; left.splice(0, producer.tryPushMany(left))) {
        await producer.push(left.shift());
      }
      await producer.end();
      assert.ok((await takenBy(...exits, gone)).length >= ((await gone).terminated ? 8 : 9));
    },
    consumer,
    batcher,
  },
};
