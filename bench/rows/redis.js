import { randomInt, randomUUID } from 'node:crypto';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { createClient } from 'redis';
import { createResumableStreamContext } from 'resumable-stream';
import { RedisServer } from '../../test/clients/redis/server.js';
import { median } from '../harness/statistics.js';
import { KiB, keptAcrossRounds, MiB, timed, times } from '../workloads/round.js';

// resumable-stream carries only strings, so both carry ASCII. The publisher has connections of its own, and all
// readers share theirs, as the requests of one server would.

const server = keptAcrossRounds(() => RedisServer.start());
const client = async () => createClient({ socket: { path: (await server()).path } });
const admin = keptAcrossRounds(async () => (await client()).connect());

const ourSide = keptAcrossRounds(async () => new RedisStreams(await client()));
const theirSide = keptAcrossRounds(async () => {
  const [publisher, subscriber] = await Promise.all(times(2, async () => (await client()).connect()));
  return createResumableStreamContext({ waitUntil: null, publisher, subscriber });
});

// Each starts a stream with `count` readers, and gives them with `write` and `end`.

async function openOurs(key, count) {
  const { catcher, writer } = Catcher.withWriter({ retain: 'unread', whenFull: 'wait', maxBytes: 4 * MiB });
  const [writing, reading] = [await ourSide('writing'), await ourSide('reading')];
  const published = writing.publish(key, catcher);
  await writing.open(key);
  return {
    readers: await Promise.all(times(count, () => reading.open(key))),
    write: (text) => writer.write(text),
    end: () => Promise.all([writer.end(), published]),
  };
}

async function openTheirs(key, count) {
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  const [writing, reading] = [await theirSide('writing'), await theirSide('reading')];
  (await writing.createNewResumableStream(key, () => readable)).pipeTo(new WritableStream());
  return {
    readers: await Promise.all(times(count, () => reading.resumeExistingStream(key))),
    write: (text) => writer.write(text),
    end: () => writer.close(),
  };
}

const letterOf = (index) => String.fromCharCode(97 + (index % 23));
const piecesOf = keptAcrossRounds((size) =>
  times(23, (index) => Buffer.alloc(size, letterOf(index)).toString()),
);

/** Piece number `n` of the stream is one letter, over and over. It calls `onPiece` as each is complete. */
async function checkPieces(reader, pieceSize, { size, everyByte }, onPiece) {
  let offset = 0;
  for await (const chunk of reader) {
    for (let at = 0; at < chunk.length; at += everyByte ? 1 : pieceSize) {
      const letter = typeof chunk === 'string' ? chunk[at] : String.fromCharCode(chunk[at]);
      if (letter !== letterOf(Math.floor((offset + at) / pieceSize)))
        throw new Error(`Wrong at ${offset + at}`);
    }
    offset += chunk.length;
    if (chunk.length > 0 && offset % pieceSize === 0) onPiece?.();
  }
  if (offset !== size * pieceSize) throw new Error(`Got ${offset} bytes, not ${size * pieceSize}`);
}

async function bulk(open, round) {
  const size = 64 * KiB;
  const { readers, write, end } = await open(randomUUID(), 4);
  const send = async () => {
    for (let i = 0; i < round.size; i++) await write(piecesOf(size)[i % 23]);
    await end();
  };
  return timed(() => Promise.all([send(), ...readers.map((reader) => checkPieces(reader, size, round))]));
}

/** The median time until the last of the readers has a write. */
async function delay(open, round) {
  const { readers, write, end } = await open(randomUUID(), 100);
  let left;
  let allHaveIt;
  const checked = Promise.all(
    readers.map((reader) => checkPieces(reader, 100, round, () => --left || allHaveIt())),
  );
  const delays = [];
  for (let i = 0; i < round.size; i++) {
    await new Promise((resolve) => setTimeout(resolve, 1));
    left = readers.length;
    const arrived = new Promise((resolve) => (allHaveIt = resolve));
    delays.push(
      await timed(() => Promise.all([write(piecesOf(100)[i % 23]), Promise.race([arrived, checked])])),
    );
  }
  await Promise.all([end(), checked]);
  return median(delays);
}

/** Streams that stay live, each with a reader that waits. Renewals are rare under so long a lease. */
const liveStreams = keptAcrossRounds(async (count) => {
  const [writing, reading] = await Promise.all(
    times(2, async () => new RedisStreams(await client(), { lease: 2 ** 30 })),
  );
  const streams = await Promise.all(
    times(count, async (i) => {
      const { catcher, writer } = Catcher.withWriter({ retain: 'unread' });
      writing.publish(`${i}`, catcher);
      await writing.open(`${i}`);
      const reader = await reading.open(`${i}`);
      return { writer, reader, next: reader.next() };
    }),
  );
  // Once each has had a message, all are past their start.
  await Promise.all(streams.map((stream) => passMessage(stream, 0)));
  return streams;
});

async function passMessage(stream, index) {
  const text = piecesOf(100)[index % 23];
  await stream.writer.write(text);
  if (`${(await stream.next).value}` !== text) throw new Error('A reader got the wrong message');
  stream.next = stream.reader.next();
}

async function serverCpuMs() {
  const info = await (await admin()).info('cpu');
  return ['sys', 'user'].reduce(
    (ms, kind) => ms + 1000 * new RegExp(`used_cpu_${kind}:(.*)`).exec(info)[1],
    0,
  );
}

/** The server's own processor time for messages that go one at a time, each to another stream. */
async function serverCost(count, round) {
  const streams = await liveStreams(count);
  const before = await serverCpuMs();
  for (let i = 0; i < round.size; i++) await passMessage(streams[randomInt(count)], i);
  return (await serverCpuMs()) - before;
}

function row(name, title, size, measure) {
  const contender = (name, role, open) => ({
    name,
    role,
    async run(round) {
      await (await admin()).flushAll();
      return measure(open, round);
    },
  });
  const contenders = [
    contender('RedisStreams', 'ours', openOurs),
    contender('resumable-stream', 'peer', openTheirs),
  ];
  return { name, title, kind: 'speed', size, step: 1, contenders };
}

export const rows = [
  row('redis-bulk', '64 MiB through Redis to 4 readers', 1024, bulk),
  row('redis-delay', 'Median time for a 100-byte write to reach 100 readers through Redis', 50, delay),
  {
    name: 'redis-streams',
    title: "Redis's processor time for 1,000 messages, among 100 times as many live streams",
    kind: 'growth',
    size: 1000,
    step: 1,
    contenders: [
      { name: '100 streams', role: 'base', run: (round) => serverCost(100, round) },
      { name: '10,000 streams', role: 'ours', run: (round) => serverCost(10_000, round) },
    ],
  },
];
