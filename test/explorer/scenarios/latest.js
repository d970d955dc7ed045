import assert from 'node:assert/strict';
import { attempt, idOf, item, MORTAL, settle, supervise } from './common.js';

const SMALL = { maxItemBytes: 16, maxReaders: 1 };

function publish(writer, from, to) {
  for (let id = from; id <= to; id++) writer.publish(item(id), id);
}

/** Checks a value, and its order. It is lent, so the writer can run while it is being looked at. */
function check({ copy, seen }, { value, version }) {
  assert.equal(idOf(copy(value)), version);
  assert.ok(version > (seen.at(-1) ?? 0), `Version ${version} came after ${seen.at(-1)}`);
  seen.push(version);
}

function follow(tools, reader) {
  for (let update = reader.nextSync(); update; update = reader.nextSync()) check(tools, update);
  return tools.seen.at(-1);
}

function reader(tools, { handle, last }) {
  const opened = tools.Latest.attach(handle).reader();
  tools.race();
  assert.equal(follow(tools, opened), last);
}

function newcomer(tools, { handle, last }) {
  tools.race();
  assert.equal(follow(tools, tools.Latest.attach(handle).reader()), last);
}

const publishing = (role, last) =>
  async function main({ Latest, spawn, race, seen }) {
    const latest = Latest.create(SMALL);
    const writer = latest.writer();
    const child = spawn(role, { handle: latest.share(), last });
    publish(writer, 1, 1);
    race();
    publish(writer, 2, last);
    await writer.end();
    seen.push(await child.exit);
  };

export const latest = {
  'latest-publish': {
    about:
      'reusing cells against pinning and reading them: never torn, never older, and the last one arrives',
    main: publishing('reader', 5),
    reader,
  },

  'latest-open': {
    about: 'a reader that opens while the writer looks for free cells',
    main: publishing('newcomer', 5),
    newcomer,
  },

  'latest-abort': {
    about: 'an abort from another thread against publishing: the value is seen before the error, or refused',
    async main({ Latest, spawn, race }) {
      const latest = Latest.create(SMALL);
      const writer = latest.writer();
      const child = spawn('aborter', latest.share());
      race();
      const refused = attempt(() => publish(writer, 1, 1), 'stop') === 'stop';
      assert.deepEqual((await child.exit).seen, refused ? [] : [1]);
    },
    aborter(tools, handle) {
      const latest = tools.Latest.attach(handle);
      const opened = latest.reader();
      tools.race();
      latest.abort(new Error('stop'));
      attempt(() => follow(tools, opened), 'stop');
    },
  },

  'latest-wake': {
    about: 'a pending next against its waking, with no end to make up for a miss',
    main({ Latest, spawn, race }) {
      const latest = Latest.create(SMALL);
      const writer = latest.writer();
      spawn('reader', latest.share());
      race();
      publish(writer, 1, 2);
    },
    async reader(tools, handle) {
      const opened = tools.Latest.attach(handle).reader();
      tools.race();
      while (tools.seen.at(-1) !== 2) check(tools, await opened.next());
    },
  },

  'latest-release-live': {
    about: "releasing a reader that still runs, against its slot's next tenant",
    main(tools) {
      const latest = tools.Latest.create({ ...SMALL, codec: 'structured' });
      const writer = latest.writer();
      const handle = latest.share();
      tools.spawn('reader', handle);
      writer.publish(1);
      tools.race();
      latest.release(handle);
      // A thread that is closing its reader may not have let go of the slot yet.
      const opened = attempt(() => latest.reader(), 'ERR_TOO_MANY_READERS');
      if (opened === 'ERR_TOO_MANY_READERS') return;
      for (let version = 2; version <= 4; version++) {
        writer.publish(version);
        assert.deepEqual(opened.current(), { value: version, version });
      }
    },
    reader({ Latest, race }, handle) {
      const opened = Latest.attach(handle).reader();
      race();
      const update = attempt(() => opened.current(), 'ERR_CLOSED');
      if (update !== 'ERR_CLOSED') assert.equal(update.value, update.version);
    },
  },

  'latest-reader-terminated': {
    about:
      'a reader that is terminated at any step, perhaps while asking for a pin, and the next in its slot',
    async main(tools) {
      const latest = tools.Latest.create(SMALL);
      const writer = latest.writer();
      const handle = latest.share();
      const gone = supervise(tools.spawn('reader', handle, MORTAL), latest, handle);
      publish(writer, 1, 1);
      tools.race();
      publish(writer, 2, 4);
      await gone;
      const lent = latest.reader().current();
      publish(writer, 5, 8);
      check(tools, lent);
    },
    reader(tools, handle) {
      tools.race();
      check(tools, tools.Latest.attach(handle).reader().current());
    },
  },

  'latest-writer-terminated': {
    about: 'a writer that is terminated at any step, and released: whole values, then the end or the failure',
    async main(tools) {
      const latest = tools.Latest.create(SMALL);
      const opened = latest.reader();
      const handle = latest.share();
      supervise(tools.spawn('writer', handle, MORTAL), latest, handle);
      tools.race();
      const read = async () => {
        for await (const update of opened) check(tools, update);
        assert.equal(tools.seen.at(-1), 2);
      };
      await settle(read(), 'ERR_SOURCE_FAILED');
    },
    async writer({ Latest, race }, handle) {
      const writer = Latest.attach(handle).writer();
      race();
      publish(writer, 1, 2);
      await writer.end();
    },
  },

  'latest-many': {
    about: 'a writer, a reader, a newcomer and a reader that is terminated',
    large: true,
    async main({ Latest, spawn, race }) {
      const latest = Latest.create({ ...SMALL, maxReaders: 3 });
      const writer = latest.writer();
      const handle = latest.share();
      spawn('reader', { handle: latest.share(), last: 12 });
      spawn('newcomer', { handle: latest.share(), last: 12 });
      supervise(spawn('reader', { handle, last: 12 }, MORTAL), latest, handle);
      race();
      publish(writer, 1, 12);
      await writer.end();
    },
    reader,
    newcomer,
  },
};
