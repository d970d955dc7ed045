import { execFileSync } from 'node:child_process';
import { Readable, Transform } from 'node:stream';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern, pieces, sha256 } from '../support/bytes.js';

const endless = (into) => into.length;

function* nothing() {
  for (;;) yield '';
}

async function* nothingLater() {
  for (;;) yield [];
}

describe('an endless stream with no output lets a timer abort it', () => {
  test.each([
    ['a filter', () => [endless, { transform() {} }]],
    ['an async filter', () => [endless, { async transform() {} }]],
    ['a filter that emits empty strings', () => [endless, { transform: (_, emit) => emit('') }]],
    ['a Duplex', () => [endless, new Transform({ transform: (_chunk, _encoding, done) => done() })]],
    ['a web transform', () => [endless, new TransformStream({ transform() {} })]],
    ['a generator', () => [nothing()]],
    ['an async generator', () => [nothingLater()]],
    ['a generator, through a transform', () => [nothing(), { transform: (chunk, emit) => emit(chunk) }]],
    ['a Node stream', () => [Readable.from(nothing())]],
    ['a Node stream that is async', () => [Readable.from(nothingLater())]],
    ['a web stream', () => [new ReadableStream({ pull: (controller) => controller.enqueue('') })]],
  ])('%s', async (_, make) => {
    const [source, transform] = make();
    const catcher = Catcher.from(source, { transform, signal: AbortSignal.timeout(10) });
    await expect(catcher.load()).rejects.toMatchObject({ name: 'TimeoutError' });
  });

  test('and a sync call time out', () => {
    using catcher = Catcher.from(endless, { transform: { transform() {} } });
    expect(() => catcher.cursor().readChunkSync({ timeout: 10 })).toThrow(
      expect.objectContaining({ code: 'ERR_TIMEOUT' }),
    );
  });
});

test('a sync read waits for a filter that is long silent', () => {
  const silentUntil = performance.now() + 50;
  const transform = { transform: (_, emit) => performance.now() > silentUntil && emit('found') };
  using catcher = Catcher.from(endless, { transform });
  expect(`${catcher.readAtSync(0, 5)}`).toBe('found');
});

test('a huge chunk reaches a transform in parts, as they are needed', async () => {
  const bytes = pattern(9 * 2 ** 20);
  const sizes = [];
  const transform = {
    transform(chunk, emit) {
      sizes.push(chunk.length / 2 ** 20);
      emit(chunk);
    },
  };
  const catcher = Catcher.from(bytes, { transform });
  await catcher.readAt(0, 1);
  expect(sizes).toEqual([4]);
  expect(sha256(await catcher.cursor().bytes())).toBe(sha256(bytes));
  expect(sizes).toEqual([4, 4, 1]);
});

test('tiny outputs that pile up keep their order among large ones', async () => {
  const bytes = pattern(3_000_000);
  const transform = {
    transform(_, emit) {
      let count = 0;
      for (const piece of pieces(bytes, () => (++count % 3000 ? count % 50 : 20_000))) emit(piece);
    },
  };
  expect(sha256(await Catcher.from(['a'], { transform }).cursor().bytes())).toBe(sha256(bytes));
});

test('tiny outputs reach the limit before they use up the heap', () => {
  const program = `
    const transform = { transform(_, emit) { for (;;) emit('abcd'); } };
    require('bytecatcher').Catcher.from(['a'], { transform, maxBytes: 2 ** 21 }).load().catch((e) => console.log(e.code));`;
  expect(`${execFileSync(process.execPath, ['--max-old-space-size=32', '-e', program])}`).toBe('ERR_FULL\n');
});
