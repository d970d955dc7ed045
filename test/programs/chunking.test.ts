import assert from 'node:assert/strict';
import { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { createGunzip, gzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { pieces } from '../support/bytes.js';
import { testCases } from './cases.js';
import { codeOf } from './cursor-model.js';
import { ForeignCatcher } from './foreign.js';
import { turns, whenSettled } from './patience.js';
import { randomGrowth, randomSize } from './sample.js';
import { ASYNC_SOURCES, Supply, SYNC_SOURCES } from './supply.js';

const WORDS = ['a', 'line of text', ' ', 'é', '€', '😀', '\n', '\r', '\r\n', '--', '-->'];
const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];

const invert = (bytes) => Buffer.from(bytes).map((byte) => ~byte);
const hex = (bytes) => Buffer.from(bytes.toString('hex'));

/** For each transform: the input that makes it give `bytes`, and the transform itself. */
const TRANSFORMS = {
  none: (bytes) => [bytes, undefined],
  gunzip: (bytes) => [gzipSync(bytes), createGunzip()],
  'web gunzip': (bytes) => [gzipSync(bytes), new DecompressionStream('gzip')],
  duplex: (bytes) => [
    invert(bytes),
    new Transform({ transform: (chunk, _, done) => done(null, invert(chunk)) }),
  ],
  'async object': (bytes) => [
    invert(bytes),
    { transform: (chunk, emit) => Promise.resolve(invert(chunk)).then(emit) },
  ],
  'holding object': (bytes) => [hex(bytes), unhex()],
};

/** Shrinks its input, and holds some back until the end. */
function unhex() {
  let held = '';
  let emitted = 0;
  const give = (count, emit) => {
    emit(Buffer.from(held.slice(0, 2 * count), 'hex'));
    held = held.slice(2 * count);
    emitted += count;
  };
  return {
    transform(chunk, emit) {
      held += chunk;
      give(Math.max(0, (held.length >> 1) - 5), emit);
    },
    flush: (emit) => give(held.length / 2, emit),
    state: () => emitted,
  };
}

testCases('no result depends on chunking, growth, hint, finalising or sharing', 60, async (trial) => {
  const { random } = trial;
  const words = Array.from({ length: randomSize(random, random.pick([5, 300, 300, 30_000])) - 1 }, () =>
    random.pick(WORDS),
  );
  const text = words.join('');
  const whole = random.pick(ENCODINGS)(text);
  const recordSize = random.pick([1, 1, 1, 2, 5, 48]);
  const bytes = whole.subarray(0, whole.length - (whole.length % recordSize));
  const questions = randomQuestions(random, { text, bytes, recordSize, cut: bytes.length < whole.length });
  trial.log({ length: whole.length, recordSize });

  for (let variant = 0; variant < 3; variant++) {
    const { catcher, options, fed } = randomCatcher(trial, whole, recordSize);
    const doors = [catcher];
    const share = () => doors.push(random.pick([Catcher, ForeignCatcher]).attach(catcher.share()));
    const finalize = async () => {
      const { value, error } = await whenSettled(random.pick(doors).finalize());
      assert(bytes.length < whole.length ? error.code === 'ERR_UNEXPECTED_END' : value.equals(bytes));
    };
    const events = [share, finalize].filter(() => random.chance(0.5));
    const tasks = [];
    // Events come between any two steps of the cursors, or while those wait.
    const step = async () => {
      if (events.length > 0 && random.chance(0.05))
        tasks.push(events.splice(random.int(0, events.length - 1), 1)[0]());
      if (random.chance(0.1)) await setImmediate();
    };
    const ask = async ({ name, run, expected }) => {
      await step();
      await turns(random.int(0, 5));
      using cursor = random.pick(doors).cursor();
      const answer = await run(cursor, step, random.pick(doors));
      assert(JSON.stringify(answer) === JSON.stringify(expected), `${name} gave another result`);
    };
    trial.defer(() => doors.map((door) => door.close()));
    await Promise.all([fed, ...questions.map(ask)]);
    await Promise.all([...tasks, ...events.map((event) => event())]);
    if (options.transform?.state) for (const door of doors) assert.equal(door.state(), whole.length);
    if (catcher.finalized && bytes.length > 0) {
      for (const door of doors) assert(door.cursor().readChunkSync().equals(bytes), 'it is not in one piece');
    }
  }
});

function randomCatcher(trial, bytes, recordSize) {
  const { random } = trial;
  const name = random.chance(0.4) ? 'none' : random.pick(Object.keys(TRANSFORMS));
  const [input, transform] = TRANSFORMS[name](bytes);
  const least = input.length >> 8;
  const most = randomSize(random, input.length + 1);
  const chunks = [...pieces(input, () => least + randomSize(random, most))];
  const kind = random.pick([...SYNC_SOURCES, ...ASYNC_SOURCES, 'writer', 'toWritable']);
  const options = {
    recordSize,
    growth: random.chance(0.8) ? randomGrowth(random, recordSize + least, bytes.length + 1) : undefined,
    lengthHint: random.pick([
      undefined,
      0,
      bytes.length,
      bytes.length,
      randomSize(random, 2 * bytes.length + 1),
      2 ** 50,
    ]),
    readAhead: random.pick([undefined, 0, 10, Infinity]),
    finalize: random.pick([false, false, 'inline', 'background']),
  };
  trial.log(kind, `in ${chunks.length} chunks, through ${name}`, { ...options });
  options.transform = transform;
  if (kind === 'writer' || kind === 'toWritable') {
    const { catcher, writer } = Catcher.withWriter(options);
    const write = async () => {
      if (kind === 'writer') for (const chunk of chunks) await writer.write(chunk);
      const ending = kind === 'writer' ? writer.end() : pipeline(chunks, writer.toWritable());
      const { error } = await whenSettled(ending);
      assert.equal(codeOf(error), bytes.length % recordSize === 0 ? undefined : 'ERR_UNEXPECTED_END');
    };
    return { catcher, options, fed: write() };
  }
  const supply = new Supply();
  for (const chunk of chunks) supply.offer(chunk);
  supply.finish({});
  return { catcher: Catcher.from(supply.as(kind), options), options };
}

/** Ways to read a stream, each with the result that a plain buffer gives. A `cut` stream ends inside a record. */
function randomQuestions(random, { text, bytes, recordSize, cut }) {
  const all = bytes.latin1Slice();
  const ending = cut ? 'ERR_UNEXPECTED_END' : 'end';
  const size = (all.length >> 6) + randomSize(random, all.length + 1);
  const at = random.int(0, all.length);
  const delimiter = all.slice(at, at + random.int(1, 4)) || '\n';
  const blocks = [...pieces(bytes, size)].map((block) => block.latin1Slice());
  const fields = all.split(delimiter).map((field) => field + delimiter);

  /** Each piece that `open` gives, and how it ends. */
  const listing = (open) => async (cursor, step) => {
    const list = [];
    const read = async () => {
      for await (const piece of open(cursor)) {
        list.push(typeof piece === 'string' ? piece : Buffer.from(piece).latin1Slice());
        if (list.length < 50) await step();
      }
    };
    return [list, codeOf((await whenSettled(read())).error) ?? 'end'];
  };
  const joining = (open, unit) => async (cursor, step) => {
    const [list, end] = await listing(open)(cursor, step);
    assert(
      list.every((piece) => piece.length > 0 && piece.length % unit === 0),
      'a chunk splits a record',
    );
    return [list.join(''), end];
  };
  const repeating = (read) =>
    async function* (cursor) {
      for (let piece = await read(cursor); piece?.length > 0; piece = await read(cursor)) yield piece;
    };
  const readInto = async (cursor) => {
    const into = Buffer.alloc(size);
    return into.subarray(0, await cursor.read(into));
  };
  const load = async (_, catcher) => {
    const seen = [0];
    const length = await catcher.load({ onProgress: (now) => seen.push(now) });
    assert(
      seen.at(-1) === length && seen.every((now, i) => i === 0 || now > seen[i - 1]),
      'onProgress is wrong',
    );
    return length;
  };
  const giving = (read) => async (cursor, _, catcher) => {
    const { value, error } = await whenSettled(read(cursor, catcher));
    return codeOf(error) ?? (Buffer.isBuffer(value) ? value.latin1Slice() : value);
  };
  const range = cut && at + size > all.length ? ending : all.slice(at, at + size);
  const lines = text.split(/\r\n|\r|\n/);
  if (lines.at(-1) === '') lines.pop();

  const questions = [
    ['iteration', joining((cursor) => cursor, recordSize), [all, ending]],
    ['toReadable', joining((cursor) => cursor.toReadable(), recordSize), [all, ending]],
    ['toWebStream', joining((cursor) => cursor.toWebStream(), 1), [all, ending]],
    ['read', joining(repeating(readInto), 1), [all, ending]],
    ['chunkSize', listing((cursor) => cursor.toReadable({ chunkSize: size })), [blocks, ending]],
    [
      'readExactly',
      listing(repeating((cursor) => cursor.readExactly(size))),
      [blocks.filter((block) => block.length === size), 'ERR_UNEXPECTED_END'],
    ],
    [
      'readUntil',
      listing(repeating((cursor) => cursor.readUntil(Buffer.from(delimiter, 'latin1')))),
      [fields.slice(0, -1), 'ERR_UNEXPECTED_END'],
    ],
    ['bytes', giving((cursor) => cursor.bytes()), cut ? ending : all],
    ['peek', giving((cursor) => cursor.seek(at).then(() => cursor.peek(size))), range],
    ['readAt', giving((_, catcher) => catcher.readAt(at, size)), range],
    [
      'the tail',
      giving((cursor) => cursor.seek(at - all.length, 'end').then(() => cursor.bytes())),
      cut ? ending : all.slice(at),
    ],
    ['text', giving((cursor) => cursor.text()), cut ? ending : text],
    ...(cut ? [] : [['lines', listing((cursor) => cursor.lines()), [lines, 'end']]]),
  ];
  return questions
    .filter(() => random.chance(0.5))
    .map(([name, run, expected]) => ({ name, run, expected }))
    .concat({
      name: 'load',
      run: giving(load),
      expected: cut ? ending : all.length,
    });
}
