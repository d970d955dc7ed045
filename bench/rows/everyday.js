import { once } from 'node:events';
import { PassThrough, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { WINDOW } from '../contenders/window.js';
import { ByteCheck, CHUNK, checkChunks, chunkSupply } from '../workloads/bytes.js';
import { GiB, KiB, keptAcrossRounds, MiB, timed, times } from '../workloads/round.js';
import { readableOf, teeInto } from '../workloads/sources.js';

/** `ours` and each of `peers` do the whole work of a round. */
function row(name, title, size, ours, peers, step = 64) {
  const contender = (name, role, work) => ({ name, role, run: (round) => timed(() => work(round)) });
  const others = Object.entries(peers).map(([name, work]) => contender(name, 'peer', work));
  return {
    name,
    title,
    kind: 'speed',
    size,
    step,
    contenders: [contender('Catcher', 'ours', ours), ...others],
  };
}

const cursors = (catcher, count, adapt = (cursor) => cursor) => times(count, () => adapt(catcher.cursor()));
const piped = (source, count) => times(count, () => source.setMaxListeners(0).pipe(new PassThrough()));
const checkAll = (readers, round) => Promise.all(readers.map((reader) => checkChunks(reader, round)));
const toReadable = (cursor) => cursor.toReadable();

const shortStreams = (split) => async (round) => {
  const size = 2 * KiB;
  for (let i = 0; i < round.size; i++)
    await checkAll(split(readableOf(chunkSupply(size, KiB))), { ...round, size });
};

const MESSAGE = 128;

async function sendLive(readers, writer, round) {
  const checked = checkAll(readers, { ...round, size: round.size * MESSAGE });
  const next = chunkSupply(round.size * MESSAGE, MESSAGE);
  for (let message = next(); message; message = next()) {
    writer.write(message);
    await setImmediate();
  }
  writer.end();
  await checked;
}

const liveRow = (name, way, adapt) =>
  row(
    name,
    `1,000 live messages of ${MESSAGE} bytes to 100 consumers, ${way}`,
    1000,
    (round) => {
      const { catcher, writer } = Catcher.withWriter();
      return sendLive(cursors(catcher, 100, adapt), writer, round);
    },
    {
      pipe(round) {
        const source = new PassThrough();
        return sendLive(piped(source, 100), source, round);
      },
    },
    1,
  );

const toWritables = (split) => (round) =>
  Promise.all(
    split(readableOf(chunkSupply(round.size))).map(async (readable) => {
      const check = new ByteCheck(round);
      await finished(readable.pipe(new Writable({ write: (chunk, _, done) => done(check.take(chunk)) })));
      check.finish();
    }),
  );

const writesRow = (name, call, writeAll) =>
  row(
    name,
    `16 MiB in 64-byte calls of ${call}, window`,
    16 * MiB,
    async (round) => {
      const { catcher, writer } = Catcher.withWriter(WINDOW);
      const checked = checkChunks(catcher.cursor(), round);
      await writeAll(writer, chunkSupply(round.size, 64));
      await Promise.all([writer.end(), checked]);
    },
    {
      async PassThrough(round) {
        const stream = new PassThrough();
        const checked = checkChunks(stream, round);
        const next = chunkSupply(round.size, 64);
        for (let bytes = next(); bytes; bytes = next()) if (!stream.write(bytes)) await once(stream, 'drain');
        stream.end();
        await checked;
      },
    },
  );

const BODY = 100;

/** Each frame is its body's length, and a body that is its number over and over. */
const framesOf = keptAcrossRounds((count) => {
  const bytes = Buffer.alloc(count * (4 + BODY));
  for (let i = 0; i < count; i++) {
    const body = bytes.writeUInt32BE(BODY, i * (4 + BODY));
    bytes.fill(i, body, body + BODY);
  }
  return times(Math.ceil(bytes.length / CHUNK), (i) => bytes.subarray(i * CHUNK, (i + 1) * CHUNK));
});

const parseFrames = (open) => async (round) => {
  const chunks = framesOf(round.size).values();
  const take = open(readableOf(() => chunks.next().value ?? null));
  for (let i = 0; i < round.size; i++) {
    const body = await take((await take(4)).readUInt32BE());
    const right = round.everyByte ? body.equals(Buffer.alloc(BODY, i)) : body[BODY - 1] === (i & 0xff);
    if (!right) throw new Error(`Frame ${i} is wrong`);
  }
};

/** As `fetch` gives one: each chunk is fresh memory, which the stream takes over. */
function byteStream(size) {
  const next = chunkSupply(size);
  const pull = (controller) => {
    const chunk = next();
    if (chunk) controller.enqueue(new Uint8Array(chunk));
    else controller.close();
  };
  return new ReadableStream({ type: 'bytes', pull });
}

export const rows = [
  row(
    'small-streams',
    '4,000 streams of 2 KiB, 2 consumers each',
    4000,
    shortStreams((source) => cursors(Catcher.from(source), 2)),
    { pipe: shortStreams((source) => piped(source, 2)) },
    1,
  ),
  liveRow('live-iterate', 'for await'),
  liveRow('live-readable', 'toReadable', toReadable),
  row(
    'bulk-readable',
    '2 GiB piped to 4 Writables, window',
    2 * GiB,
    toWritables((source) => cursors(Catcher.from(source, WINDOW), 4, toReadable)),
    { pipe: toWritables((source) => piped(source, 4)) },
  ),
  row(
    'web-streams',
    '64 MiB from a web byte stream to 4 others, window',
    64 * MiB,
    (round) =>
      checkAll(
        cursors(Catcher.from(byteStream(round.size), WINDOW), 4, (cursor) => cursor.toWebStream()),
        round,
      ),
    { 'web tee': (round) => checkAll(teeInto(byteStream(round.size), 4), round) },
  ),
  writesRow('write-try', 'tryWrite', async (writer, next) => {
    for (let bytes = next(); bytes; bytes = next()) if (!writer.tryWrite(bytes)) await writer.write(bytes);
  }),
  writesRow('write-await', 'await write', async (writer, next) => {
    for (let bytes = next(); bytes; bytes = next()) await writer.write(bytes);
  }),
  row(
    'frames',
    '100,000 frames with a length prefix, by readExactly',
    100_000,
    parseFrames((stream) => {
      const cursor = Catcher.from(stream).cursor();
      return (size) => cursor.readExactly(size);
    }),
    {
      'Readable.read(n)': parseFrames((stream) => async (size) => {
        for (;;) {
          const bytes = stream.read(size);
          if (bytes) return bytes;
          await once(stream, 'readable');
        }
      }),
    },
  ),
];
