import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern, pieces } from '../../support/bytes.js';
import { isPending } from '../../support/steps.js';
import { endless, job, KiB, MiB, runNode } from '../support.js';

describe('read-ahead', () => {
  async function aheadAfter(length, options, shared) {
    const source = endless(16 * KiB);
    using catcher = Catcher.from(source, options);
    const cursor = catcher.cursor();
    if (shared) catcher.release(catcher.share());
    while (cursor.position < length) await cursor.readChunk();
    // Read-ahead counts from a cursor that has caught up. A loop would chase the filler until it happens to rest.
    while (await pullsMore(source));
    await cursor.readExactly(cursor.available);
    while (await pullsMore(source));
    return source.pulled - cursor.position;
  }

  async function pullsMore(source) {
    const { pulled } = source;
    await isPending(new Promise(() => {}));
    return source.pulled > pulled;
  }

  test('is 64 KiB at first, and grows with what was read up to a limit', async () => {
    expect(await aheadAfter(1)).toBe(64 * KiB);
    expect(await aheadAfter(32 * MiB)).toBe(MiB);
    expect(await aheadAfter(8 * MiB, undefined, true)).toBe(4 * MiB);
  });

  test('stays as it was given', async () => {
    expect(await aheadAfter(8 * MiB, { readAhead: 64 * KiB }, true)).toBe(64 * KiB);
  });
});

test('a burst of small writes reaches a loop in batches, and its last bytes before the event loop turns', async () => {
  const bytes = pattern(400 * KiB);
  const { catcher, writer } = Catcher.withWriter();
  const chunks = [];
  const reading = (async () => {
    for await (const chunk of catcher) chunks.push(chunk);
  })();
  for (const piece of pieces(bytes, 64)) await writer.write(piece);
  await new Promise(setImmediate);
  expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
  expect(chunks.length).toBeLessThan(bytes.length / 64 / 2);
  await Promise.all([writer.end(), reading]);
});

test('a grace period that nobody waits on does not keep the process alive', () => {
  const program = `const options = { whenFull: 'wait', maxBytes: 8, gracePeriod: 3_600_000, readAhead: Infinity };
    globalThis.kept = Catcher.from([pattern(30)], options).cursor();
    console.log((await kept.readExactly(3)).length);`;
  expect(runNode(program)).toBe('3');
});

test('a read that waits for an unref()ed worker to make room keeps the process alive', () => {
  const program = `const { Worker } = await import('node:worker_threads');
    const catcher = Catcher.from([pattern(20)], { whenFull: 'wait', maxBytes: 10, readAhead: Infinity });
    const cursor = catcher.cursor();
    const code = "import('./test/catcher/jobs.js').then((jobs) => jobs.holdBriefly(require('node:worker_threads').workerData))";
    const worker = new Worker(code, { eval: true, execArgv: [], workerData: catcher.share() });
    await new Promise((resolve) => worker.once('message', resolve));
    worker.unref();
    let length = 0;
    for await (const chunk of cursor) length += await new Promise((done) => setTimeout(done, 5, chunk.length));
    console.log(length);`;
  expect(runNode(program)).toBe('20');
});

test("a worker is woken before a transform's source blocks", async () => {
  const flag = new Int32Array(new SharedArrayBuffer(4));
  let outcome = '';
  function* blocking() {
    // The worker has asked for bytes, and is given time to go to sleep.
    Atomics.wait(flag, 0, 0, 50);
    yield 'a';
    outcome = Atomics.wait(flag, 0, 0, 10_000);
  }
  const catcher = Catcher.from(blocking(), { transform: { transform: (chunk, emit) => void emit(chunk) } });
  await job('flagFirstChunk', { handle: catcher.share(), flag }).result;
  await catcher.load();
  expect(outcome).toMatch(/^(ok|not-equal)$/);
});

test("a cursor in a 'beforeExit' listener lets the process exit", () => {
  const program = `let calls = 0;
    process.on('beforeExit', () => ++calls < 5 && Catcher.from(['a']).cursor().readChunkSync());
    process.on('exit', () => console.log(calls));`;
  expect(runNode(program)).toBe('1');
});
