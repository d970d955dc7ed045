import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Readable, Transform } from 'node:stream';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { constants, createGunzip, gunzipSync, gzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { describe, expect, test, vi } from 'vitest';
import { collect, pattern, pieces, sha256 } from '../support/bytes.js';
import { isPending, until } from '../support/steps.js';
import { spied } from './drive.js';

const node = (script) => spawn(process.execPath, ['-e', script]);
const passThrough = { transform: (chunk, emit) => emit(chunk) };

function* reusing(chunks) {
  const scratch = Buffer.alloc(2 ** 17);
  for (const chunk of chunks) yield scratch.subarray(0, chunk.copy(scratch));
}

function filling(chunks) {
  let rest = Buffer.alloc(0);
  return (into) => {
    if (rest.length === 0) rest = chunks.next().value ?? rest;
    const count = rest.copy(into);
    rest = rest.subarray(count);
    return count;
  };
}

/** Each makes one kind of source from an iterator of chunks. */
const STOPPABLE = {
  'Node stream': (chunks) =>
    new Readable({
      read() {
        this.push(chunks.next().value ?? null);
      },
      destroy(error, done) {
        chunks.return();
        done(error);
      },
    }),
  'web stream': (chunks) =>
    new ReadableStream(
      {
        pull(controller) {
          const { done, value } = chunks.next();
          if (done) controller.close();
          else controller.enqueue(value);
        },
        cancel: () => void chunks.return(),
      },
      { highWaterMark: 0 },
    ),
  iterable: reusing,
  async *'async iterable'(chunks) {
    yield* reusing(chunks);
  },
};
const KINDS = {
  ...STOPPABLE,
  function: filling,
  'async function': (chunks) => {
    const fill = filling(chunks);
    return (into) => setImmediate().then(() => fill(into));
  },
};

describe.each(Object.entries(KINDS))('%s', (_, make) => {
  test.each([
    [97, undefined],
    [70_000, undefined],
    [70_000, passThrough],
  ])('gives every cursor every byte (case %#)', async (size, transform) => {
    const bytes = pattern(300_000);
    using catcher = Catcher.from(make(pieces(bytes, size)), { transform });
    const early = await Promise.all([catcher.cursor().bytes(), catcher.cursor().bytes()]);
    const all = [...early, await catcher.cursor().bytes()];
    expect(all.map(sha256)).toEqual(Array(3).fill(sha256(bytes)));
  });

  test('gives current and later cursors the data, then the very error', async () => {
    const error = new Error('broken');
    using catcher = Catcher.from(make(spied([pattern(100)], error)));
    for (let round = 0; round < 2; round++) {
      const result = await collect(catcher);
      expect(result.bytes).toEqual(pattern(100));
      expect(result.error).toBe(error);
    }
  });
});

test.each(Object.entries(STOPPABLE))('%s is cancelled exactly once', async (_, make) => {
  for (const transform of [undefined, passThrough]) {
    const chunks = spied(Array(1000).fill(pattern(10_000)));
    const catcher = Catcher.from(make(chunks), { transform });
    const cursor = catcher.cursor();
    await cursor.readChunk();
    cursor.close();
    await setImmediate();
    expect(chunks.returns).toBe(0);
    catcher.abort();
    catcher.close();
    await setImmediate();
    expect(chunks.returns).toBe(1);
  }
});

test('a sync source serves sync reads, through a sync transform too', () => {
  for (const transform of [undefined, passThrough]) {
    for (const source of [pattern(9), pieces(pattern(9), 2), filling(pieces(pattern(9), 2))]) {
      using catcher = Catcher.from(source, { transform });
      const cursor = catcher.cursor();
      expect(cursor.readExactlySync(9)).toEqual(pattern(9));
      expect(cursor.readChunkSync()).toBe(null);
    }
  }
});

test('an async function may be in mid-fill when the catcher is shared', async () => {
  const bytes = pattern(300_000);
  const fill = filling(pieces(bytes, 5000));
  let calls = 0;
  using catcher = Catcher.from(async (into) => {
    await setImmediate();
    if (++calls === 3) catcher.share();
    return fill(into);
  });
  expect(sha256(await catcher.cursor().bytes())).toBe(sha256(bytes));
});

test('a thrown undefined is a failure', async () => {
  using catcher = Catcher.from(() => Promise.reject());
  await expect(catcher.load()).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED' });
});

test('a refused call leaves the source and the transform free for the next', async () => {
  const source = Readable.from([gzipSync('text')]);
  const transform = createGunzip();
  expect(() => Catcher.from('text', { transform })).toThrow(TypeError);
  expect(() => Catcher.from(source, { transform: createGunzip })).toThrow(TypeError);
  expect(await Catcher.from(source, { transform }).cursor().text()).toBe('text');
});

describe('a child', () => {
  test('that has long exited gives its first cursor all the output', async () => {
    const [whole, piped] = [node('console.log("a")'), node('console.log("a")')];
    const catchers = [Catcher.from(whole), Catcher.from(piped.stdout)];
    await Promise.all([once(whole, 'exit'), once(piped, 'exit')]);
    await setTimeout(200);
    for (const catcher of catchers) expect(await catcher.cursor().text()).toBe('a\n');
  });

  test('writes 10 MiB and exits with no cursor open', async () => {
    const child = node('process.stdout.write(Buffer.alloc(10 * 2 ** 20))');
    using catcher = Catcher.from(child);
    expect(await once(child, 'close')).toEqual([0, null]);
    expect([catcher.length, catcher.ended]).toEqual([10 * 2 ** 20, true]);
  });

  test('that does not exist gives readers the spawn error', async () => {
    using catcher = Catcher.from(spawn('bytecatcher-no-such-command'));
    await until(() => catcher.ended);
    await expect(catcher.cursor().bytes()).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('that fails behind a gunzip is the error, not the truncation', async () => {
    const script = 'process.stdout.write(zlib.gzipSync("text").subarray(0, -8)); console.error("why")';
    using catcher = Catcher.from(node(`${script}; process.exitCode = 2`), { transform: createGunzip() });
    const { bytes, error } = await collect(catcher);
    expect(`${bytes}`).toBe('text');
    expect(error).toMatchObject({ code: 'ERR_SOURCE_FAILED', exitCode: 2, stderr: 'why\n' });
  });

  test('is killed by close', async () => {
    const child = node('setInterval(() => {}, 1000)');
    Catcher.from(child).close();
    expect(await once(child, 'close')).toEqual([null, 'SIGTERM']);
  });
});

describe('a transform', () => {
  test('runs once for all cursors, offsets count its output, and its state can be read', async () => {
    const transform = vi.fn((chunk, emit) => emit(chunk.toString('hex')));
    const state = () => transform.mock.calls.length;
    using catcher = Catcher.from(['a', 'b'], { transform: { transform, flush: (emit) => emit('!'), state } });
    const texts = await Promise.all([catcher.cursor().text(), catcher.cursor({ start: 2 }).text()]);
    expect([texts, catcher.length, catcher.state()]).toEqual([['6162!', '62!'], 5, 2]);
  });

  const bomb = Buffer.concat(Array(500).fill(gzipSync(Buffer.alloc(2 ** 21))));
  const zeros = Buffer.alloc(2 ** 16);
  test.each([
    ['Duplex', createGunzip],
    ['web pair', () => new DecompressionStream('gzip')],
    [
      'async loop',
      () => ({
        async transform(_, emit) {
          for (;;) await emit(zeros);
        },
      }),
    ],
  ])('as a %s that inflates without end stops at maxBytes', async (_, make) => {
    const source = spied([bomb, bomb]);
    const before = process.memoryUsage().arrayBuffers;
    using catcher = Catcher.from(source, { transform: make(), maxBytes: 1_000_000 });
    const { bytes, error } = await collect(catcher);
    expect([bytes.length, error.code, source.returns]).toEqual([1_000_000, 'ERR_FULL', 1]);
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 26);
  });

  test('gives what a truncated gzip holds, then its error', async () => {
    const cut = gzipSync(pattern(300_000)).subarray(0, -100);
    using catcher = Catcher.from(pieces(cut, 100), { transform: createGunzip() });
    const { bytes, error } = await collect(catcher);
    expect(bytes.equals(gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH }))).toBe(true);
    expect(error.code).toBe('Z_BUF_ERROR');
  });

  test("holds a writer's write until it has accepted it", async () => {
    let accept: (() => void) | undefined;
    const transform = new Transform({
      transform(chunk, _, done) {
        accept = () => done(null, chunk);
      },
    });
    const { catcher, writer } = Catcher.withWriter({ transform });
    const text = catcher.cursor().text();
    const written = writer.write('a');
    expect(await isPending(written)).toBe(true);
    accept();
    await written;
    await writer.end();
    expect(await text).toBe('a');
  });

  test("that fails rejects the writer's write", async () => {
    const { catcher, writer } = Catcher.withWriter({ transform: createGunzip() });
    await expect(writer.write('plain text')).rejects.toThrow();
    await expect(catcher.load()).rejects.toMatchObject({ code: 'Z_DATA_ERROR' });
  });
});
