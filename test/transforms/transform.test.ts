import { Duplex, PassThrough, Transform } from 'node:stream';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { constants, createGunzip, createGzip, gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { stateOf, transformed, transformOption } from '../../src/transforms/transform.js';
import { drive, spied } from '../sources/drive.js';
import { pattern, pieces, sha256 } from '../support/bytes.js';
import { seeded } from '../support/random.js';
import { thrown, until } from '../support/steps.js';

/** Each builds one form of transform from the same two functions. */
const FORMS = {
  object: (transform, flush) => ({ transform, flush }),
  'async object': (transform, flush) => ({
    transform: (chunk, emit) => setImmediate().then(() => transform(chunk, emit)),
    flush: (emit) => setImmediate().then(() => flush?.(emit)),
  }),
  Duplex: (transform, flush) =>
    new Transform({
      transform(chunk, _, done) {
        transform(chunk, (output) => this.push(output));
        done();
      },
      flush(done) {
        try {
          flush?.((output) => this.push(output));
          done();
        } catch (error) {
          done(error);
        }
      },
    }),
  'web pair': (transform, flush) =>
    new TransformStream({
      transform: (chunk, controller) => transform(chunk, (output) => controller.enqueue(output)),
      flush: (controller) => flush?.((output) => controller.enqueue(output)),
    }),
};

describe.each(Object.entries(FORMS))('the %s form', (_, make) => {
  test('may hold on to input from a source that reuses its buffer', async () => {
    let calls = 0;
    const held = [];
    const transform = make(
      (chunk) => held.push(chunk),
      (emit) => held.reverse().forEach((chunk) => void emit(chunk)),
    );
    const feed = drive((into) => (++calls > 3 ? 0 : into.fill(48 + calls) && 2), transform);
    expect(await feed.text()).toEqual({ text: '332211' });
  });

  test('pulls input only when all output has been taken', async () => {
    const source = spied(['a', 'b', 'c']);
    const feed = drive(
      source,
      make((chunk, emit) => [emit(chunk), emit(chunk)]),
    );
    await setImmediate();
    for (const pulls of [0, 1, 1, 2, 2]) {
      expect(source.pulls).toBe(pulls);
      await feed.next();
      await setImmediate();
    }
  });

  test('its error comes after what it emitted, and cancels the source once', async () => {
    const error = new Error('broken');
    const source = spied(['a', 'b', 'c']);
    const transform = make((chunk, emit) => {
      for (let i = 0; i < 20; i++) emit(chunk);
      if (`${chunk}` === 'b') throw error;
    });
    const result = await drive(source, transform).text(setImmediate);
    expect(result.text).toBe('a'.repeat(20) + 'b'.repeat(20));
    expect(result.error).toBe(error);
    expect([source.pulls, source.returns]).toEqual([2, 1]);
  });

  test("the source's error comes after held-back output, and wins over the transform's", async () => {
    const error = new Error('source');
    const source = spied(['a'], error);
    const transform = make(
      (chunk, emit) => emit(chunk),
      (emit) => {
        emit('held');
        throw new Error('unexpected end');
      },
    );
    expect(await drive(source, transform).text()).toEqual({ text: 'aheld', error });
    expect(source.returns).toBe(0);
  });

  test('an error in flush fails the stream', async () => {
    const error = new Error('flush');
    const flush = () => {
      throw error;
    };
    expect(
      await drive(
        ['a'],
        make((chunk, emit) => emit(chunk), flush),
      ).text(),
    ).toEqual({ text: 'a', error });
  });

  test('output that is not bytes is a TypeError', async () => {
    const { error } = await drive(
      ['a'],
      make((_, emit) => emit(42)),
    ).rest();
    expect(error.name).toBe('TypeError');
    expect(error.message).toContain('42');
  });

  test('cancel reaches the source once, and flush is not called', async () => {
    const source = spied(['a', 'b']);
    const flush = vi.fn();
    const feed = drive(
      source,
      make((chunk, emit) => emit(chunk), flush),
    );
    feed.pull();
    feed.cancel();
    await setImmediate();
    expect(source.returns).toBe(1);
    expect(flush).not.toHaveBeenCalled();
  });
});

describe.each([
  ['createGunzip', createGunzip],
  ['DecompressionStream', () => new DecompressionStream('gzip')],
])('%s', (_, make) => {
  const plain = Buffer.from(Array.from({ length: 150_000 }, (_, line) => `this is line ${line}\n`).join(''));
  const zipped = gzipSync(plain);
  const cut = zipped.subarray(0, 200_000);
  const inflatable = gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH });

  test('inflates any chunking', async () => {
    const random = seeded(1);
    const { bytes, error } = await drive(
      pieces(zipped, () => random.int(1, 30_000)),
      make(),
    ).rest();
    expect([sha256(bytes), error]).toEqual([sha256(plain), undefined]);
  });

  test('gives a slow reader all that a truncated input holds, then the error', async () => {
    const { bytes, error } = await drive(cut, make()).rest(() => setTimeout(1));
    expect(sha256(bytes)).toBe(sha256(inflatable));
    expect(error).toBeInstanceOf(Error);
  });

  test("a source's error wins over the truncation", async () => {
    const failure = new Error('source');
    const { bytes, error } = await drive(spied([cut], failure), make()).rest();
    expect(sha256(bytes)).toBe(sha256(inflatable));
    expect(error).toBe(failure);
  });

  test('input that is not gzip fails the stream and cancels the source', async () => {
    const source = new PassThrough();
    source.write('plain text');
    expect((await drive(source, make()).rest()).error).toBeInstanceOf(Error);
    expect(source.destroyed).toBe(true);
  });

  test('does not inflate a bomb ahead of its reader', async () => {
    const bomb = Buffer.concat(Array(500).fill(gzipSync(Buffer.alloc(2 ** 21))));
    const before = process.memoryUsage().arrayBuffers;
    const feed = drive(bomb, make());
    await feed.next();
    await setTimeout(300);
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 24);
    feed.cancel();
  });
});

describe('a stream as a transform', () => {
  test('may compress', async () => {
    const plain = pattern(200_000);
    for (const transform of [createGzip(), new CompressionStream('gzip')]) {
      const { bytes } = await drive(pieces(plain, 9000), transform).rest();
      expect(gunzipSync(bytes).equals(plain)).toBe(true);
    }
  });

  test('may be built from a generator', async () => {
    const upper = Duplex.from(async function* (chunks) {
      for await (const chunk of chunks) yield `${chunk}`.toUpperCase();
    });
    expect(await drive(['a', 'b'], upper).text()).toEqual({ text: 'AB' });
  });

  test.each([
    [
      'Duplex',
      () =>
        new Transform({
          transform(chunk) {
            this.push(chunk);
            this.push(null);
          },
        }),
    ],
    ['web pair', () => new TransformStream({ transform: (chunk, c) => [c.enqueue(chunk), c.terminate()] })],
  ])('a %s that ends early cancels the source', async (_, make) => {
    const source = spied(['a', 'b', 'c']);
    expect(await drive(source, make()).text()).toEqual({ text: 'a' });
    expect(source.returns).toBe(1);
  });

  test('a pair whose writable side alone fails does not hang', async () => {
    const error = new Error('broken');
    const readable = new ReadableStream({ start: (controller) => controller.enqueue('a') });
    const writable = new WritableStream({ write: () => Promise.reject(error) });
    expect(await drive(['x'], { readable, writable }).text()).toEqual({ text: 'a', error });
  });

  test('serves one catcher only', () => {
    for (const transform of [createGunzip(), new TransformStream()]) {
      drive([], transform);
      expect(() => transformOption(transform, 'transform')).toThrow(/another catcher/);
    }
  });
});

describe('the object form', () => {
  test('is synchronous over a sync source, keeps its this, and has a state', () => {
    const transform = {
      seen: 0,
      transform(chunk, emit) {
        this.seen += chunk.length;
        return emit(chunk.toString('hex'));
      },
      state() {
        return this.seen;
      },
    };
    expect(drive([new Uint8Array([1]), Buffer.alloc(50_000)], transform).textSync()).toHaveLength(100_002);
    expect([stateOf(transform), stateOf(createGzip())]).toEqual([50_001, undefined]);
  });

  test('may reuse the buffer that it emits, thousands of times', () => {
    const scratch = Buffer.alloc(1);
    const digits = Array.from({ length: 5000 }, (_, i) => i % 7);
    const transform = (_, emit) => digits.map((digit) => emit(scratch.fill(48 + digit)));
    expect(drive(['a'], { transform }).textSync()).toBe(digits.join(''));
  });

  test('an awaited emit waits for the reader, and rejects after cancel', async () => {
    let emitted = 0;
    let stopped: unknown;
    async function transform(_, emit) {
      try {
        for (; ; emitted++) await emit(Buffer.alloc(2 ** 16));
      } catch (error) {
        stopped = error;
      }
    }
    const feed = drive(['a'], { transform });
    for (let i = 0; i < 5; i++) await feed.next();
    await setImmediate();
    expect(emitted).toBeLessThan(7);
    const reason = new Error('enough');
    feed.cancel(reason);
    await until(() => stopped === reason);
  });

  test('a sync loop without end is stopped at the limit', async () => {
    function transform(_, emit) {
      for (;;) emit('0123456789');
    }
    const { bytes, error } = await drive(['a'], { transform }, 100).rest();
    expect(bytes.length).toBe(110);
    expect(error).toMatchObject({ code: 'ERR_FULL', limit: 100 });
  });

  test('an emit after the end throws, since its bytes would be lost', () => {
    let late: (output: string) => void;
    drive(['a'], { transform: (_, emit) => (late = emit) }).textSync();
    expect(() => late('b')).toThrow(/after the end/);
  });
});

test.each([
  [createGunzip, /transform must be a Duplex/],
  [null, /but is null/],
  [{ flush() {} }, /transform must be a Duplex/],
  [{ transform() {}, state: 1 }, /transform\.state must be a function/],
  [{ *transform() {} }, /generator function/],
  [new PassThrough().destroy(), /destroyed/],
  [new PassThrough().end('a'), /already ended/],
])('bad transform %# is a TypeError that names the cause', (value, message) => {
  const error = thrown(() => transformOption(value, 'transform'));
  expect(error).toBeInstanceOf(TypeError);
  expect(error.message).toMatch(message);
});

test('a transform that cannot be opened leaves the source cancelled, not open', () => {
  const cancel = vi.fn();
  const pair = new TransformStream({ transform() {} });
  const open = transformed(() => ({ stable: true, pull: () => null, cancel }), pair);
  // As when something else takes it while Catcher.spawn is getting ready.
  pair.writable.getWriter();
  const error = thrown(() => open({ ready() {} }));
  expect([error.name, cancel.mock.calls]).toEqual(['TypeError', [[error]]]);
  expect(pair.readable.locked).toBe(false);
});

test('of two catchers that were given one Duplex before either took it, the second is refused', () => {
  const shared = new PassThrough();
  const source = () => ({ stable: true, pull: () => null, cancel() {} });
  const [first, second] = [transformed(source, shared), transformed(source, shared)];
  first({ ready() {} });
  expect(() => second({ ready() {} })).toThrow(/already belongs to another catcher/);
});
