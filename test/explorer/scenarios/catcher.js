import assert from 'node:assert/strict';
import { pattern, pieces } from '../../support/bytes.js';
import {
  asyncReader,
  borrowAll,
  drain,
  drainAsync,
  lossyReader,
  PAGE,
  reader,
  WINDOW,
  writePages,
} from './catcher-roles.js';
import { assertStream, attempt, MORTAL, settle, supervise } from './common.js';

/** Writes three pages into a buffer of one, so that the memory of the first is used again. */
const overwriting = (options) =>
  async function main({ Catcher, spawn, race }) {
    const { catcher, writer } = Catcher.withWriter(options);
    const own = catcher.cursor({ start: 3 * PAGE });
    spawn('borrower', catcher.share());
    writePages(writer, 0, 1);
    race();
    for (const page of [1, 2]) await writer.write(pattern(PAGE, page * PAGE));
    await writer.end();
    own.close();
  };

/** Fills the buffer, passes those bytes, and then races `role` with a write that needs their room. */
const freeingAgainst = (role) =>
  async function main({ Catcher, spawn, race, seen }) {
    const { catcher, writer } = Catcher.withWriter({ ...WINDOW, retain: 'all' });
    // A new cursor gets this one's slot, which a scan passes before it comes to the others.
    const early = catcher.cursor();
    const own = catcher.cursor();
    const child = spawn(role, catcher.share());
    early.close();
    writePages(writer, 0, 1);
    own.skipSync(PAGE);
    race();
    await writer.write(pattern(PAGE, PAGE));
    await writer.end();
    seen.push(await child.exit);
  };

function withoutHold(Catcher, handle) {
  const catcher = Catcher.attach(handle);
  catcher.cursor({ start: 'now' }).close();
  return catcher;
}

export const catcher = {
  'catcher-publish': {
    about: 'publishing against reading, and a blocked reader against its waking',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter();
      spawn('reader', { handle: catcher.share(), length: 8 });
      race();
      for (const piece of pieces(pattern(8), 4)) writer.writeSync(piece);
      await writer.end();
    },
    reader,
  },

  'catcher-publish-async': {
    about: 'a pending read against its waking, with nothing after the write to make up for a miss',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter();
      const child = spawn('reader', catcher.share());
      race();
      for (const piece of pieces(pattern(8), 4)) await writer.write(piece);
      await child.exit;
    },
    async reader({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assertStream(await cursor.readExactly(8), 0);
    },
  },

  'catcher-publish-polled': {
    about:
      "the same for a blocked read under 'wait', which wakes by itself now and then but must not need to",
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      const child = spawn('reader', catcher.share());
      race();
      writer.writeSync(pattern(4));
      await child.exit;
    },
    reader({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assertStream(cursor.readExactlySync(4), 0);
    },
  },

  'catcher-demand': {
    about: 'demand from another thread against a filler that is going to sleep',
    main({ Catcher, spawn, race }) {
      const catcher = Catcher.from(pieces(pattern(8), 4), { readAhead: 0 });
      spawn('reader', { handle: catcher.share(), length: 8 });
      race();
    },
    reader,
  },

  'catcher-window': {
    about: 'a writer that waits for room against the reader that makes it',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      spawn('reader', { handle: catcher.share(), length: 2 * PAGE });
      race();
      writePages(writer, 0, 2);
      await writer.end();
    },
    reader,
  },

  'catcher-window-pulled': {
    about: 'a filler that waits for room against the reader that makes it, with no demand to wake it',
    main({ Catcher, spawn, race }) {
      const catcher = Catcher.from([pattern(2 * PAGE)], { ...WINDOW, readAhead: Infinity });
      spawn('reader', { handle: catcher.share(), length: 2 * PAGE });
      race();
    },
    reader,
  },

  'catcher-two-cursors': {
    about:
      'a thread that blocks on one of its two cursors is not told that it would deadlock, if it would not',
    main({ Catcher, spawn, race }) {
      const catcher = Catcher.from(pattern(2 * PAGE), { ...WINDOW, readAhead: Infinity });
      spawn('reader', catcher.share());
      race();
    },
    reader({ Catcher, race }, handle) {
      const first = Catcher.attach(handle).cursor();
      const cursors = [first, first.clone()];
      race();
      for (const start of [0, PAGE]) {
        for (const cursor of cursors) assertStream(cursor.readExactlySync(PAGE), start);
      }
    },
  },

  'catcher-keep-listening': {
    about: "a read in the owner's thread that is woken too early, against an abort from another thread",
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter();
      const reading = catcher.cursor().readExactly(8);
      await writer.write(pattern(4));
      spawn('quitter', catcher.share());
      race();
      await assert.rejects(reading, { message: 'enough' });
      writer.abort();
    },
    quitter({ Catcher, race }, handle) {
      const catcher = Catcher.attach(handle);
      race();
      catcher.abort(new Error('enough'));
    },
  },

  'catcher-window-many': {
    about: 'a pulled source through a window, to a sync and an async reader',
    large: true,
    main({ Catcher, spawn, race }) {
      const catcher = Catcher.from(pieces(pattern(200), 50), WINDOW);
      spawn('reader', { handle: catcher.share(), length: 200 });
      spawn('asyncReader', { handle: catcher.share(), length: 200 });
      race();
    },
    reader,
    asyncReader,
  },

  'catcher-open': {
    about: 'opening a cursor against freeing: it is refused, or its bytes are kept',
    main: freeingAgainst('opener'),
    opener({ Catcher, race, seen }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      const cursor = attempt(() => catcher.cursor({ start: 0 }), 'ERR_RELEASED');
      seen.push(cursor === 'ERR_RELEASED');
      if (cursor !== 'ERR_RELEASED') assert.equal(drain(cursor), 2 * PAGE);
    },
  },

  'catcher-open-oldest': {
    about: "opening at 'oldest' against freeing",
    main: freeingAgainst('opener'),
    opener({ Catcher, race }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      assert.equal(drain(catcher.cursor({ start: 'oldest' })), 2 * PAGE);
    },
  },

  'catcher-share': {
    about: 'making a handle, which holds the oldest byte, against freeing',
    main: freeingAgainst('sharer'),
    sharer({ Catcher, race }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      const second = Catcher.attach(catcher.share());
      const { oldest } = second;
      assert.equal(drain(second.cursor({ start: oldest })), 2 * PAGE);
    },
  },

  'catcher-seek-back': {
    about: 'seeking back against freeing',
    main: freeingAgainst('seeker'),
    seeker({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor({ start: PAGE });
      race();
      const landed = attempt(() => cursor.seekSync(0), 'ERR_RELEASED');
      assert.equal(cursor.position, landed === 0 ? 0 : PAGE);
      assert.equal(drain(cursor), 2 * PAGE);
    },
  },

  'catcher-seek-ahead': {
    about: 'a seek that waits for bytes beyond the window, against the writer',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      spawn('seeker', catcher.share());
      race();
      writePages(writer, 0, 3);
      await writer.end();
    },
    seeker({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assert.equal(cursor.seekSync(PAGE + 8), PAGE + 8);
      assert.equal(drain(cursor), 3 * PAGE);
    },
  },

  'catcher-seek-end': {
    about: 'a seek from an end that is not known yet, against a writer that needs the room',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      spawn('seeker', catcher.share());
      race();
      writePages(writer, 0, 2);
      await writer.end();
    },
    seeker({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assert.equal(cursor.seekSync(-PAGE, 'end'), PAGE);
      assert.equal(drain(cursor), 2 * PAGE);
    },
  },

  'catcher-read-at': {
    about: 'readAt against freeing',
    main: freeingAgainst('reader'),
    reader({ Catcher, race }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      const bytes = attempt(() => catcher.readAtSync(8, 8), 'ERR_RELEASED');
      if (bytes !== 'ERR_RELEASED') assert.deepEqual(bytes, pattern(8, 8));
    },
  },

  'catcher-lossy': {
    about: "a lossy cursor under 'wait', against a writer that takes its bytes",
    main: freeingAgainst('reader'),
    reader: lossyReader(2 * PAGE),
  },

  'catcher-write-timeout': {
    about: 'a write that times out against the reader that makes room: it is stored whole, or not at all',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      const child = spawn('reader', catcher.share());
      writePages(writer, 0, 1);
      race();
      const written = attempt(() => writer.writeSync(pattern(PAGE, PAGE), { timeout: 1 }), 'ERR_TIMEOUT');
      await writer.end();
      assert.deepEqual((await child.exit).seen, [written === true ? 2 * PAGE : PAGE]);
    },
    reader({ Catcher, race, seen }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      seen.push(drain(cursor, PAGE / 2));
    },
  },

  'catcher-hand-over': {
    about: "a cursor that takes over from its handle's hold, against freeing",
    main: freeingAgainst('opener'),
    opener({ Catcher, race }, handle) {
      race();
      assert.equal(drain(Catcher.attach(handle).cursor()), 2 * PAGE);
    },
  },

  'catcher-clone': {
    about: 'a clone that outlives its original, against freeing',
    main: freeingAgainst('cloner'),
    cloner({ Catcher, race }, handle) {
      const original = Catcher.attach(handle).cursor();
      race();
      const clone = original.clone();
      original.close();
      assert.equal(drain(clone), 2 * PAGE);
    },
  },

  'catcher-overwrite': {
    about: "overwriting against copying, under 'drop-oldest': no torn bytes, and an exact count of the loss",
    async main({ Catcher, spawn, race, seen }) {
      const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: PAGE });
      const child = spawn('reader', catcher.share());
      writePages(writer, 0, 1);
      race();
      writePages(writer, 1, 3);
      await writer.end();
      seen.push(await child.exit);
    },
    reader: lossyReader(3 * PAGE),
  },

  'catcher-borrow': {
    about: 'a view that is borrowed in place, against freeing and overwriting',
    main: overwriting(WINDOW),
    borrower(tools, handle) {
      const cursor = tools.Catcher.attach(handle).cursor();
      tools.race();
      assert.equal(borrowAll(tools, cursor), 3 * PAGE);
    },
  },

  'catcher-borrow-lossy': {
    about: "a lossy cursor's borrowed view, against a writer that takes its bytes",
    main: overwriting(WINDOW),
    borrower(tools, handle) {
      const cursor = tools.Catcher.attach(handle).cursor({ onLoss() {} });
      tools.race();
      assert.equal(borrowAll(tools, cursor), 3 * PAGE);
    },
  },

  'catcher-borrow-evict': {
    about: 'a borrowed view against the eviction of its cursor',
    main: overwriting({ ...WINDOW, gracePeriod: 1 }),
    borrower(tools, handle) {
      const cursor = tools.Catcher.attach(handle).cursor();
      tools.race();
      const end = attempt(() => borrowAll(tools, cursor), 'ERR_EVICTED');
      assert.ok(end === 'ERR_EVICTED' || end === 3 * PAGE);
    },
  },

  'catcher-borrow-after-seek': {
    about: 'borrowing the bytes that a cancelled seek had let go, against their freeing',
    main: overwriting(WINDOW),
    borrower(tools, handle) {
      const cursor = tools.Catcher.attach(handle).cursor();
      tools.race();
      attempt(() => cursor.seekSync(3 * PAGE, { timeout: 0 }), 'ERR_TIMEOUT');
      attempt(() => borrowAll(tools, cursor), 'ERR_OVERRUN');
      cursor.close();
    },
  },

  'catcher-cached-view': {
    about: 'small reads that are copied with no check after, against freeing and overwriting',
    main: overwriting(WINDOW),
    borrower({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assert.equal(drain(cursor, PAGE / 2), 3 * PAGE);
    },
  },

  'catcher-cached-view-after-seek': {
    about: 'small reads of the bytes that a cancelled seek had let go, against their freeing',
    main: overwriting(WINDOW),
    borrower({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      for (let i = 0; i < 2; i++) cursor.readExactlySync(PAGE / 4);
      race();
      attempt(() => cursor.seekSync(3 * PAGE, { timeout: 0 }), 'ERR_TIMEOUT');
      attempt(() => drain(cursor, PAGE / 4), 'ERR_OVERRUN');
      cursor.close();
    },
  },

  'catcher-revoke': {
    about: 'a stream that nobody reads, against the close that has to stop it',
    main({ Catcher, spawn, race }) {
      const { catcher } = Catcher.withWriter();
      spawn('watcher', catcher.share());
      race();
      catcher.close();
    },
    async watcher({ Catcher, race, globals }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      const alive = globals.setInterval(() => {});
      assert.equal(await settle(cursor.toWebStream().getReader().closed, 'ERR_CLOSED'), 'ERR_CLOSED');
      globals.clearInterval(alive);
    },
  },

  'catcher-spill': {
    about: 'moving bytes to a file, and closing files that are passed, against reading',
    async main({ Catcher, spawn, race }) {
      const options = { retain: 'unread', whenFull: 'spill', maxBytes: PAGE, maxDiskBytes: 8 * PAGE };
      const { catcher, writer } = Catcher.withWriter(options);
      const child = spawn('reader', { handle: catcher.share(), length: 3 * PAGE });
      writePages(writer, 0, 1);
      race();
      writePages(writer, 1, 3);
      await writer.end();
      await child.exit;
      catcher.close();
    },
    reader,
  },

  'catcher-finalize': {
    about: 'finalising in one thread against reading and freeing in another',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter({ ...WINDOW, maxBytes: 2 * PAGE });
      const cursor = catcher.cursor();
      spawn('finalizer', catcher.share());
      writePages(writer, 0, 1);
      race();
      writePages(writer, 1, 2);
      await writer.end();
      assert.equal(await drainAsync(cursor), 2 * PAGE);
      catcher.stats();
    },
    async finalizer({ Catcher, race, copy }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      const whole = await settle(catcher.finalize(), 'ERR_RELEASED');
      if (whole !== 'ERR_RELEASED') assert.deepEqual(copy(whole), pattern(2 * PAGE));
    },
  },

  'catcher-finalize-owner': {
    about: 'the owner finalising against a reader that switches to the finished memory',
    async main({ Catcher, spawn, race, copy }) {
      const catcher = Catcher.from(pieces(pattern(2 * PAGE), PAGE), { whenFull: 'wait', maxBytes: 4 * PAGE });
      spawn('reader', { handle: catcher.share(), length: 2 * PAGE });
      race();
      assert.deepEqual(copy(await catcher.finalize()), pattern(2 * PAGE));
    },
    reader: asyncReader,
  },

  'catcher-abort': {
    about:
      'an abort from another thread against publishing and ending: all agree on the length and the outcome',
    async main({ Catcher, spawn, race, seen }) {
      const { catcher, writer } = Catcher.withWriter();
      const cursor = catcher.cursor();
      const child = spawn('aborter', catcher.share());
      race();
      attempt(() => writer.writeSync(pattern(4)), 'stop');
      const ended = await settle(writer.end(), 'stop');
      const result = attempt(() => drain(cursor), 'stop');
      assert.equal(result, ended ?? 4);
      seen.push(result, cursor.position);
      assert.deepEqual((await child.exit).seen, seen);
    },
    aborter({ Catcher, race, seen }, handle) {
      const catcher = Catcher.attach(handle);
      const cursor = catcher.cursor();
      race();
      catcher.abort(new Error('stop'));
      seen.push(
        attempt(() => drain(cursor), 'stop'),
        cursor.position,
      );
    },
  },

  'catcher-close': {
    about: 'closing against opening and reading',
    main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      spawn('reader', catcher.share());
      writePages(writer, 0, 1);
      race();
      catcher.close();
    },
    reader({ Catcher, race }, handle) {
      race();
      assert.equal(
        attempt(() => drain(Catcher.attach(handle).cursor()), 'ERR_CLOSED'),
        'ERR_CLOSED',
      );
    },
  },

  'catcher-close-two-cursors': {
    about: 'closing against two cursors of one thread, of which the first to notice drops the memory',
    main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter();
      writer.writeSync(pattern(8));
      spawn('reader', catcher.share());
      race();
      catcher.close();
    },
    reader({ Catcher, race }, handle) {
      const catcher = Catcher.attach(handle);
      const cursors = [catcher.cursor(), catcher.cursor()];
      race();
      for (const cursor of cursors) {
        const result = attempt(() => cursor.peekSync(8), 'ERR_CLOSED');
        if (result !== 'ERR_CLOSED') assert.deepEqual([...result], [...pattern(8)]);
      }
    },
  },

  'catcher-close-when-idle': {
    about: 'closeWhenIdle against opening: a cursor is refused, or may finish',
    async main({ Catcher, spawn, race }) {
      const catcher = Catcher.from([pattern(8)], WINDOW);
      spawn('reader', catcher.share());
      race();
      await catcher.closeWhenIdle();
    },
    reader({ Catcher, race }, handle) {
      race();
      const cursor = attempt(() => Catcher.attach(handle).cursor(), 'ERR_CLOSED');
      if (cursor !== 'ERR_CLOSED') assert.equal(drain(cursor), 8);
    },
  },

  'catcher-max-cursors': {
    about: 'two threads that wait for the only cursor: never both, and never neither',
    async main(tools) {
      const catcher = tools.Catcher.from([pattern(4)], { maxCursors: 1 });
      const open = new tools.globals.SharedArrayBuffer(4);
      tools.spawn('rival', { handle: catcher.share(), open });
      await takeTurn(tools, catcher, open);
    },
    rival: (tools, { handle, open }) => takeTurn(tools, tools.Catcher.attach(handle), open),
  },

  'catcher-evict': {
    about: 'evicting a slow cursor against its reading',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter({ ...WINDOW, gracePeriod: 1 });
      const own = catcher.cursor({ start: 2 * PAGE });
      spawn('reader', catcher.share());
      writePages(writer, 0, 1);
      race();
      await writer.write(pattern(PAGE, PAGE));
      await writer.end();
      own.close();
    },
    reader({ Catcher, race }, handle) {
      race();
      const end = attempt(() => drain(Catcher.attach(handle).cursor()), 'ERR_EVICTED');
      assert.ok(end === 'ERR_EVICTED' || end === 2 * PAGE);
    },
  },

  'catcher-records': {
    about: 'a reader that gathers a whole window of records, against a writer of ragged pieces',
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter({ ...WINDOW, recordSize: 16 });
      spawn('reader', catcher.share());
      race();
      for (const piece of pieces(pattern(80), 40)) await writer.write(piece);
      await writer.end();
    },
    reader({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assertStream(cursor.readExactlySync(16), 0);
      assertStream(cursor.readExactlySync(PAGE), 16);
    },
  },

  'catcher-nobody-makes-room': {
    about: 'a load in a full buffer against the last cursor closing, after which nothing can make room',
    main({ Catcher, spawn, race }) {
      const catcher = Catcher.from(pieces(pattern(2 * PAGE), PAGE), WINDOW);
      const own = catcher.cursor();
      spawn('loader', catcher.share());
      own.peekSync(PAGE);
      race();
      own.close();
    },
    async loader({ Catcher, race }, handle) {
      const catcher = withoutHold(Catcher, handle);
      race();
      assert.equal(await settle(catcher.load(), 'ERR_FULL'), 'ERR_FULL');
    },
  },

  'catcher-state': {
    about: "a transform's final state against a reader that has seen the end",
    main({ Catcher, spawn, race }) {
      const transform = { transform: (chunk, emit) => void emit(chunk), state: () => 'final' };
      spawn('reader', Catcher.from([pattern(4)], { transform }).share());
      race();
    },
    reader({ Catcher, race }, handle) {
      const catcher = Catcher.attach(handle);
      const cursor = catcher.cursor();
      race();
      drain(cursor);
      assert.equal(catcher.state(), 'final');
    },
  },

  'catcher-owner-worker': {
    about:
      'an owner in a worker, which stays alive while it waits for room, and fails the stream if it leaves',
    async main({ Catcher, spawn, race }) {
      const owner = spawn('owner');
      race();
      const cursor = Catcher.attach(owner.gift()).cursor();
      assert.equal(await settle(drainAsync(cursor), 'ERR_SOURCE_FAILED'), 'ERR_SOURCE_FAILED');
      assert.equal(cursor.position, 2 * PAGE);
    },
    async owner({ Catcher, race }) {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      race(catcher.share());
      await writer.write(pattern(2 * PAGE));
    },
  },

  'catcher-reader-terminated': {
    about:
      'a reader that is terminated at any step, and released: the writer goes on, and its permit is free',
    preemptions: 1,
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter({ ...WINDOW, maxCursors: 2 });
      const own = catcher.cursor();
      const handle = catcher.share();
      const gone = supervise(spawn('reader', handle, MORTAL), catcher, handle);
      writePages(writer, 0, 1);
      own.skipSync(PAGE);
      race();
      await writer.write(pattern(PAGE, PAGE));
      await gone;
      assert.equal(catcher.stats().cursors, 1);
      catcher.cursor({ start: 'now' });
    },
    reader({ Catcher, race }, handle) {
      race();
      assertStream(Catcher.attach(handle).cursor().readExactlySync(PAGE), 0);
    },
  },

  'catcher-owner-terminated': {
    about:
      'an owner that is terminated at any step, and an abort: a reader gets whole bytes, then the reason',
    preemptions: 1,
    async main({ Catcher, spawn, race }) {
      const owner = spawn('owner', undefined, MORTAL);
      race();
      const catcher = Catcher.attach(owner.gift());
      owner.exit.then(({ terminated }) => terminated && catcher.abort(new Error('gone')));
      const end = await settle(drainAsync(catcher.cursor()), 'gone');
      assert.ok(end === 'gone' || end === 8);
    },
    owner({ Catcher, race }) {
      race(Catcher.from([pattern(8)]).share());
    },
  },
};

async function takeTurn({ race, globals }, catcher, memory) {
  const open = new Int32Array(memory);
  race();
  const cursor = await catcher.waitForCursor();
  assert.equal(globals.Atomics.add(open, 0, 1), 0, 'Two cursors are open');
  globals.Atomics.sub(open, 0, 1);
  cursor.close();
}
