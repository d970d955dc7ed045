import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern, pieces, sha256 } from '../support/bytes.js';
import { collectUntil } from '../support/steps.js';
import { nodeCommand } from '../support/system.js';
import { job, KiB, MiB, runNode } from './support.js';

const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: MiB };
/** Its length is prime, so that bytes left over from an earlier use of a block are never the right ones. */
const PERIOD = pattern(1_000_003);
const ROUNDS = 24;
const STREAM = Buffer.concat(Array(ROUNDS).fill(PERIOD));

/** A command that writes `STREAM` in writes of `size`, once it has read one period from its stdin. */
async function command(options, size = PERIOD.length) {
  const code = `const period = fs.readFileSync(0);
    for (let round = 0; round < ${ROUNDS}; round++)
      for (let at = 0; at < period.length; ) at += fs.writeSync(1, period, at, Math.min(${size}, period.length - at));`;
  const run = await Catcher.spawn(...nodeCommand(code), { ...options, stdin: 'pipe' });
  run.child.stdin.end(PERIOD);
  return run.output;
}

const SOURCES = {
  'a writer'(options) {
    const { catcher, writer } = Catcher.withWriter(options);
    Promise.resolve().then(async () => {
      for (const piece of pieces(STREAM, 50_000)) await writer.write(piece);
      await writer.end();
    });
    return catcher;
  },
  'a fill function'(options) {
    let at = 0;
    return Catcher.from((into) => {
      const count = STREAM.copy(into, 0, at);
      at += count;
      return count;
    }, options);
  },
  'a command': command,
  'a command that writes 4 KiB at a time': (options) => command(options, 4 * KiB),
};

/** Borrows to the end, checks each view as late as it is good, and gives how much memory was under them. */
async function borrowAll(cursor, pause = () => {}) {
  const buffers = new Set();
  for await (const view of cursor.borrowChunks()) {
    await pause();
    expect(view.equals(STREAM.subarray(cursor.position - view.length, cursor.position))).toBe(true);
    buffers.add(view.buffer);
  }
  expect(cursor.position).toBe(STREAM.length);
  return [...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0);
}

const turn = () => new Promise(setImmediate);

describe.each(Object.entries(SOURCES))('a window on %s', (name, open) => {
  // Elsewhere a command's output comes through Node's own pipes, in fresh chunks.
  test.runIf(process.platform === 'linux' || !name.includes('command'))('uses its memory again', async () => {
    using catcher = await open(WINDOW);
    expect(await borrowAll(catcher.cursor())).toBeLessThan(STREAM.length / 2);
  });

  test('never changes a lent view, though others borrow the same bytes', async () => {
    using catcher = await open(WINDOW);
    const lent = [];
    async function keepSome(cursor) {
      for (let chunk = await cursor.readChunk(); chunk; chunk = await cursor.readChunk()) {
        lent.push([chunk, cursor.position - chunk.length]);
        await cursor.skip(3 * MiB);
      }
    }
    const [borrower, keeper] = [catcher.cursor(), catcher.cursor()];
    await Promise.all([borrowAll(borrower, turn), keepSome(keeper)]);
    expect(lent.length).toBeGreaterThan(4);
    for (const [view, at] of lent) expect(view.equals(STREAM.subarray(at, at + view.length))).toBe(true);
  });

  test("keeps a lossy cursor's borrowed view, also across share()", async () => {
    using catcher = await open(WINDOW);
    const [lossy, reader] = [catcher.cursor({ onLoss() {} }), catcher.cursor()];
    while (reader.position < 4 * MiB) await reader.borrowChunk();
    const view = await lossy.borrowChunk();
    while (reader.position < 12 * MiB) await reader.borrowChunk();
    catcher.release(catcher.share());
    await borrowAll(reader, turn);
    expect(view.equals(STREAM.subarray(lossy.position - view.length, lossy.position))).toBe(true);
  });
});

test.each([
  ['a window', WINDOW],
  ['a window of small pages', { ...WINDOW, maxBytes: 100_000 }],
  ['a window of records', { ...WINDOW, recordSize: PERIOD.length }],
  ['a stream that is all kept', {}],
  ['a stream that just fits', { maxBytes: STREAM.length }],
])('workers get the bytes that a command writes into %s', async (_, options) => {
  using catcher = await command(options);
  const results = await Promise.all([1, 2].map(() => job('hashBorrowed', catcher.share()).result));
  expect(results.map(({ hash }) => hash)).toEqual(Array(2).fill(sha256(STREAM)));
});

test.each([
  ['all kept', '{}', ''],
  ['a window', JSON.stringify(WINDOW), ''],
  ['a shared window', JSON.stringify(WINDOW), 'output.release(output.share());'],
])('an exception that the process survives changes no byte of a command, with %s', (_, options, share) => {
  const writer = `const bytes = Buffer.alloc(8e6).map((_, at) => at % 251); process.stdout.write(bytes);`;
  const program = `process.on('uncaughtException', (error) => error === 'unrelated' || process.exit(1));
    const expected = Buffer.alloc(8e6).map((_, at) => at % 251);
    const { output } = await Catcher.spawn(process.execPath, ['-e', ${JSON.stringify(writer)}], ${options});
    const cursor = output.cursor();
    ${share}
    let right = 0;
    for await (const view of cursor.borrowChunks()) {
      if (view.equals(expected.subarray(cursor.position - view.length, cursor.position))) right += view.length;
      process.nextTick(() => {
        throw 'unrelated';
      });
    }
    console.log(right);`;
  expect(runNode(program)).toBe('8000000');
});

test.each([
  ['has ended', false, Infinity],
  ['was shared', true, Infinity],
  ['was shared, and closed early', true, 4 * MiB],
])('a child object does not keep the memory of a stream that %s', async (_, share, length) => {
  async function read() {
    const run = await Catcher.spawn(...nodeCommand('process.stdout.write(Buffer.alloc(8e6))'));
    if (share) run.output.release(run.output.share());
    const cursor = run.output.cursor();
    const memory = new WeakRef((await cursor.readChunk()).buffer);
    await cursor.skip(Math.min(length, 9e6));
    cursor.close();
    if (share) run.close();
    await (share ? run.exited : run.result({ tail: 1 }));
    return { child: run.child, memory };
  }
  const { child, memory } = await read();
  await collectUntil(() => !memory.deref());
  expect(child.pid).toBeGreaterThan(0);
});

test('the blocks of a stream that has gone quiet are given back', async () => {
  const { catcher, writer } = Catcher.withWriter(WINDOW);
  const cursor = catcher.cursor();
  writer.writeSync(STREAM.subarray(0, MiB));
  const first = new WeakRef(cursor.borrowChunkSync().buffer);
  cursor.seekSync(MiB);
  await collectUntil(() => catcher.stats().memoryBytes === 0 && !first.deref());
  expect(writer.tryWrite('still open')).toBe(true);
});
