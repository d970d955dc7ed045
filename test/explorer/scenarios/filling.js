import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { pattern, pieces } from '../../support/bytes.js';
import { borrowAll, drainAsync, lossyReader, PAGE, reader, WINDOW, writePages } from './catcher-roles.js';
import { assertStream } from './common.js';

/** A catcher on the real socket feed, and a function that plays the system and Node for `length` bytes. */
function onSocket({ Catcher, load, copy }, options) {
  const { SocketFeed } = load('commands/output/socket-feed.ts');
  const { attachTo, createFilled } = load('catcher/create.ts');
  const socket = Object.assign(new EventEmitter(), { resume: () => socket.emit('resume'), destroy() {} });
  let onread;
  const feed = new SocketFeed((given) => {
    onread = given;
    return socket;
  }, PAGE);
  const settings = load('catcher/options.ts').resolveSettings(options, true);
  const { owner } = createFilled((host) => feed.open(host, () => host.ready()), settings, false);
  const catcher = new Catcher(attachTo(owner), owner);

  async function deliver(length) {
    let inPlace = 0;
    for (let at = 0, target = onread.buffer(); at < length; ) {
      const count = Math.min(40, target.length, length - at);
      copy(pattern(count, at), target);
      if (target.buffer instanceof SharedArrayBuffer) inPlace += count;
      at += count;
      const goOn = onread.callback(count, target);
      target = onread.buffer();
      if (!goOn) await once(socket, 'resume');
    }
    socket.emit('end');
    assert.ok(inPlace > 0, 'Nothing was read straight into the window');
  }
  return { catcher, deliver };
}

const fromSocket = (options, length) =>
  async function main(tools) {
    const { catcher, deliver } = onSocket(tools, options);
    const child = tools.spawn('reader', catcher.share());
    tools.race();
    await Promise.all([deliver(length), child.exit]);
  };

export const filling = {
  'catcher-direct': {
    about: 'the system writing straight into a window that fills up, against a reader that borrows from it',
    preemptions: 1,
    main: fromSocket(WINDOW, 4 * PAGE),
    reader(tools, handle) {
      const cursor = tools.Catcher.attach(handle).cursor();
      tools.race();
      assert.equal(borrowAll(tools, cursor), 4 * PAGE);
    },
  },

  'catcher-direct-lossy': {
    about: 'the system writing over dropped bytes, against a reader that copies them',
    main: fromSocket({ whenFull: 'drop-oldest', maxBytes: PAGE }, 3 * PAGE),
    reader: lossyReader(3 * PAGE),
  },

  'catcher-reuse': {
    about: 'a lent and a borrowed view of blocks that are freed, before and after the stream is shared',
    async main({ Catcher, spawn, race }) {
      const growth = { kind: 'constant', size: PAGE };
      const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: PAGE, growth });
      writePages(writer, 0, 1);
      const lent = catcher.cursor().readChunkSync();
      writePages(writer, 1, 2);
      const borrowed = catcher.cursor({ start: PAGE }).borrowChunkSync();
      writePages(writer, 2, 6);
      spawn('reader', catcher.share());
      race();
      writePages(writer, 6, 7);
      await writer.end();
      assertStream(lent, 0);
      assertStream(borrowed, PAGE);
    },
    reader({ Catcher, race }, handle) {
      const cursor = Catcher.attach(handle).cursor({ start: 6 * PAGE });
      race();
      assertStream(cursor.readExactlySync(PAGE), 6 * PAGE);
    },
  },

  'catcher-turn': {
    about: "a waiting reader in the owner's thread, against a write that is larger than the window",
    async main({ Catcher, spawn, race }) {
      const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: PAGE });
      const own = drainAsync(catcher.cursor());
      spawn('reader', catcher.share());
      race();
      const written = writer.write(pattern(2 * PAGE)).then(() => writer.end());
      assert.deepEqual(await Promise.all([own, written]), [2 * PAGE, undefined]);
    },
    reader: lossyReader(2 * PAGE),
  },

  'catcher-read-ahead': {
    about: 'a reader that does not ring a filler that waits for room, against that filler going to sleep',
    async main({ Catcher, spawn, race, globals }) {
      const done = new globals.Int32Array(new globals.SharedArrayBuffer(4));
      function* source() {
        yield* pieces(pattern(2 * PAGE), 32);
        globals.Atomics.store(done, 0, 1);
        globals.Atomics.notify(done, 0);
      }
      const catcher = Catcher.from(source(), { ...WINDOW, readAhead: PAGE + 1 });
      const child = spawn('reader', { handle: catcher.share(), done: done.buffer });
      catcher.readAtSync(0, 1);
      race();
      await child.exit;
    },
    // It neither asks for more nor closes, as either would wake the filler.
    reader({ Catcher, race, globals }, { handle, done }) {
      const cursor = Catcher.attach(handle).cursor();
      race();
      assert.equal(cursor.readSync(Buffer.alloc(PAGE)), PAGE);
      globals.Atomics.wait(new globals.Int32Array(done), 0, 0);
    },
  },

  'catcher-no-spare-core': {
    about: 'a filler that wakes readers only when the window is full, against a reader going to sleep',
    async main({ Catcher, spawn, race }) {
      const catcher = Catcher.from(pattern(3 * PAGE), { ...WINDOW, readAhead: Infinity });
      // The explorer has two cores, and the handle and its cursor take two slots.
      const child = spawn('reader', { handle: catcher.share(), length: 3 * PAGE });
      race();
      await child.exit;
    },
    reader,
  },
};
