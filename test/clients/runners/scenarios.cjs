// A use of each part of the package, for any test runner or runtime. None of them needs a timer of its own.

const assert = require('node:assert');
const { Blob } = require('node:buffer');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { Readable, Writable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { TransformStream } = require('node:stream/web');
const { pathToFileURL } = require('node:url');
const { Worker } = require('node:worker_threads');
const { createGunzip, gzipSync } = require('node:zlib');

const ENTRY_POINTS = ['', '/ring', '/fanout', '/latest', '/queue', '/replay'].map(
  (name) => `bytecatcher${name}`,
);
const MiB = 2 ** 20;

/** Runs `job(library, data)` in a worker, and gives its result. */
async function inWorker(job, data) {
  const program = `
    const { parentPort, workerData } = require('node:worker_threads');
    const load = require('node:module').createRequire(${JSON.stringify(__filename)});
    const library = Object.assign({}, ...${JSON.stringify(ENTRY_POINTS)}.map((name) => load(name)));
    (${job})(library, workerData).then((result) => parentPort.postMessage(result));`;
  const [result] = await once(new Worker(program, { eval: true, workerData: data }), 'message');
  return result;
}

async function joined(items) {
  let text = '';
  for await (const item of items) text += Buffer.from(item);
  return text;
}

async function inFolder(use) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'bytecatcher-test-'));
  try {
    await use(folder);
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

const failure = (promise) => promise.then(assert.fail, (error) => error);

const scenarios = {
  async sources({ Catcher }) {
    const letters = () => Uint8Array.of(97, 98);
    const blobs = [new Blob(['ab']), new globalThis.Blob(['ab'])];
    const sources = [
      letters(),
      letters().buffer,
      ['a', [Buffer.from('b')]],
      Readable.from(['a', 'b']),
      ...blobs,
    ];
    for (const source of [...sources, Promise.resolve(letters())]) {
      assert.equal(await Catcher.from(source).cursor().text(), 'ab');
    }
  },

  async 'a load that has to let the event loop turn'({ Catcher }) {
    let left = 64 * MiB;
    const source = (into) => {
      const count = Math.min(left, into.length);
      left -= count;
      return count;
    };
    const catcher = Catcher.from(source);
    assert.equal((await catcher.finalize()).length, 64 * MiB);
    catcher.close();
  },

  async 'transforms and text'({ Catcher }) {
    const unzipped = Catcher.from(gzipSync('é\nb\n'), { transform: createGunzip() });
    assert.equal(await joined(unzipped.cursor().lines()), 'éb');
    assert.equal(await Catcher.from(['a'], { transform: new TransformStream() }).cursor().text(), 'a');
    assert.equal(await Catcher.from(Buffer.of(0x80)).cursor().text({ encoding: 'windows-1252' }), '€');
  },

  async adapters({ Catcher }) {
    const { catcher, writer } = Catcher.withWriter();
    let piped = '';
    const sink = new Writable({
      write(chunk, _, done) {
        piped += chunk;
        done();
      },
    });
    const [web] = await Promise.all([
      joined(catcher.cursor().toWebStream()),
      pipeline(catcher.cursor().toReadable(), sink),
      pipeline(Readable.from(['a', 'b']), writer.toWritable()),
    ]);
    assert.deepEqual([web, piped], ['ab', 'ab']);
  },

  async 'errors keep their identity'({ Catcher }) {
    const controller = new AbortController();
    const { catcher, writer } = Catcher.withWriter({ signal: controller.signal });
    const read = failure(catcher.cursor().readChunk());
    controller.abort();
    assert.strictEqual(await read, controller.signal.reason);
    assert.strictEqual(await failure(writer.end()), controller.signal.reason);
    assert.equal(
      (await failure(Catcher.from(fs.createReadStream(join(__dirname, 'no'))).load())).code,
      'ENOENT',
    );
  },

  async "a command's output to several consumers"({ Catcher }) {
    const run = await Catcher.spawn('seq', ['3']);
    for (const output of [run.output, Catcher.from(spawn('seq', ['3']))]) {
      const texts = await Promise.all([output.cursor().text(), joined(output.cursor().toReadable())]);
      assert.deepEqual(
        [...texts, `${await output.cursor().readUntil('\n')}`],
        ['1\n2\n3\n', '1\n2\n3\n', '1\n'],
      );
      output.close();
    }
  },

  async 'a failing command'({ Catcher }) {
    const { output } = await Catcher.spawn('sh', ['-c', 'echo out; echo why >&2; exit 3']);
    const { code, exitCode, stderr } = await failure(output.load());
    assert.deepEqual(
      [`${await output.readAt(0, 4)}`, code, exitCode, stderr],
      ['out\n', 'ERR_SOURCE_FAILED', 3, 'why\n'],
    );
  },

  files: ({ Catcher }) =>
    inFolder(async (folder) => {
      const file = join(folder, 'log');
      const kept = Catcher.from(['a', 'b', 'c'], { file: new URL(pathToFileURL(file).href), maxBytes: 1 });
      const spilled = Catcher.from(['a', 'b', 'c'], {
        whenFull: 'spill',
        maxBytes: 1,
        spillDirectory: folder,
      });
      for (const catcher of [kept, spilled]) {
        await catcher.load();
        assert.equal(await catcher.cursor().text(), 'abc');
        catcher.close();
      }
      const log = await Catcher.open(file, { follow: true });
      const appended = log.readAt(3, 1);
      await fs.promises.appendFile(file, 'd');
      assert.equal(`${await appended}`, 'd');
      log.close();
    }),

  async 'sync calls time out'({ Catcher }) {
    const catcher = Catcher.from((into) => into.length, { transform: { transform() {} } });
    assert.throws(() => catcher.cursor().readChunkSync({ timeout: 5 }), { code: 'ERR_TIMEOUT' });
    catcher.close();
  },

  async 'a worker reads a window'({ Catcher }) {
    const catcher = Catcher.from([Buffer.alloc(MiB, 'ab')], {
      retain: 'unread',
      whenFull: 'wait',
      maxBytes: 65536,
    });
    const read = async ({ Catcher }, handle) => Catcher.attach(handle).cursor().text();
    assert.ok((await inWorker(read, catcher.share())) === 'ab'.repeat(MiB / 2));
    catcher.close();
  },

  async 'a worker owns the source'({ Catcher }) {
    const own = async ({ Catcher }) => Catcher.from(['a', 'b']).share();
    const catcher = Catcher.attach(await inWorker(own));
    assert.equal(await catcher.cursor().text(), 'ab');
    catcher.close();
  },

  async 'a cut that breaks a parser is found'({ Recording, checkChunking }) {
    assert.equal(await joined(Recording.of(['a', 'b']).play().toReadable()), 'ab');
    assert.deepEqual((await failure(checkChunking('aé', joined))).cuts, [2]);
  },

  async ring({ Ring }) {
    const ring = Ring.create({ capacity: 2 });
    const read = async ({ Ring }, handle) => {
      const reader = Ring.attach(handle).reader();
      let text = '';
      for (const into = Buffer.alloc(1); reader.readSync(into) > 0; ) text += into;
      return text;
    };
    const text = inWorker(read, ring.share());
    const writer = ring.writer();
    await writer.write(Uint8Array.from(Buffer.from('abcde')));
    await writer.end();
    assert.equal(await text, 'abcde');
    ring.close();
  },

  async fanout({ Fanout }) {
    const fanout = new Fanout({ capacity: 1 });
    const subscriber = fanout.subscribe();
    fanout.publishMany(['a', 'b']);
    const text = joined(subscriber);
    await fanout.publishAndWait('c');
    fanout.end();
    assert.equal(await text, 'abc');
  },

  async latest({ Latest }) {
    const latest = Latest.create({ maxItemBytes: 64, codec: 'structured' });
    const reader = latest.reader();
    const publish = async ({ Latest }, handle) => {
      const writer = Latest.attach(handle).writer();
      writer.publish({ done: 1 });
      await writer.end();
    };
    const [{ value }] = await Promise.all([reader.next(), inWorker(publish, latest.share())]);
    assert.equal(value.done, 1);
    latest.close();
  },

  async 'work queue'({ WorkQueue }) {
    const queue = WorkQueue.create({ capacity: 1, maxItemBytes: 1 });
    const [producer, consumer] = [queue.producer(), queue.consumer()];
    const controller = new AbortController();
    const aborted = failure(consumer.pop({ signal: controller.signal }));
    controller.abort();
    assert.strictEqual(await aborted, controller.signal.reason);
    const text = joined(consumer);
    for (const item of [Buffer.from('a'), Uint8Array.of(98)]) await producer.push(item);
    await producer.end();
    assert.equal(await text, 'ab');
    queue.close();
  },

  async handoff({ Handoff }) {
    const handoff = Handoff.create({ maxReceivers: 1, maxItemBytes: 1 });
    const sender = handoff.sender();
    const item = handoff.receiver().receive();
    assert.ok(sender.offer(Buffer.from('a')));
    sender.wakeAll();
    assert.equal(`${await item}`, 'a');
    handoff.close();
  },
};

const HOUR = 3_600_000;

/** These need fake timers, which `advance` moves on. */
const graceScenarios = {
  async "a catcher's gracePeriod follows the fake clock"({ Catcher }, advance) {
    const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 1, gracePeriod: HOUR });
    const slow = catcher.cursor();
    const quick = catcher.cursor();
    await writer.write('a');
    await quick.readChunk();
    const written = writer.write('b');
    advance(HOUR - 60_000);
    await fs.promises.stat(__filename);
    assert.equal(catcher.length, 1);
    advance(60_000);
    await written;
    assert.throws(() => slow.tryReadChunk(), { code: 'ERR_EVICTED' });
    catcher.close();
  },

  'a recorded pace follows the fake clock': ({ Recording }, advance) =>
    inFolder(async (folder) => {
      const file = join(folder, 'slow.rec');
      fs.writeFileSync(file, `bytecatcher recording 1\n+0ms data 'a'\n+${HOUR}ms data 'b'\n+0ms end\n`);
      const chunks = (await Recording.load(file)).play({ speed: 1 })[Symbol.asyncIterator]();
      const got = [];
      const next = async () => got.push(`${(await chunks.next()).value}`);
      await next();
      const second = next();
      await fs.promises.stat(file);
      advance(HOUR - 60_000);
      await fs.promises.stat(file);
      assert.deepEqual(got, ['a']);
      advance(60_000);
      await second;
      assert.deepEqual(got, ['a', 'b']);
    }),

  async "a fanout's gracePeriod follows the fake clock"({ Fanout }, advance) {
    const fanout = new Fanout({ capacity: 1, gracePeriod: HOUR });
    const slow = fanout.subscribe();
    fanout.publishMany(['a', 'b']);
    advance(HOUR - 60_000);
    assert.equal(fanout.subscriberCount, 1);
    advance(60_000);
    assert.throws(() => slow.tryRead(), { code: 'ERR_EVICTED' });
  },
};

/** Declares each scenario as a test. `library` gives the exports of all entry points. */
function declare(test, library, advance) {
  for (const [name, run] of Object.entries({ ...scenarios, ...(advance && graceScenarios) })) {
    test(name, () => run(library(), advance));
  }
}

module.exports = { ENTRY_POINTS, declare, inFolder, inWorker };
