import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect, pattern, pieces, sha256 } from '../support/bytes.js';
import { collectUntil, isPending, thrown } from '../support/steps.js';
import { code, endless, job, KiB, MiB, node, patternChild } from './support.js';

const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 64 * KiB };

async function hashOf(chunks) {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

describe('the main job', () => {
  test("a child's 100 MB reach three workers, an iterator, a Node stream and a web stream", async () => {
    const child = patternChild(100_000_000);
    using catcher = Catcher.from(child);
    const hashes = await Promise.all([
      ...['hash', 'hash', 'hashSync'].map((name) => job(name, catcher.share()).result),
      hashOf(catcher),
      hashOf(catcher.cursor().toReadable()),
      hashOf(catcher.cursor().toWebStream()),
    ]);
    expect(hashes).toEqual(Array(6).fill(sha256(pattern(100_000_000))));
    expect(child.stdout.bytesRead).toBe(100_000_000);
  });

  test('256 cursors over 8 workers each read 10,000,000 bytes, and seek at the end', async () => {
    using catcher = Catcher.from(Readable.from(pieces(Buffer.alloc(10_000_000, 0xac), 64 * KiB)));
    const results = await Promise.all(
      Array.from({ length: 8 }, () => job('manyCursors', catcher.share()).result),
    );
    expect(results.flat()).toEqual(Array(256).fill({ total: 10_000_000, wrong: 0, atEnd: 0, tail: 256 }));
  });

  test('share() may come before, during and after the stream, and detaches nothing', async () => {
    const data = pattern(MiB);
    for (const moment of ['before', 'during', 'after', 'finalised']) {
      const catcher = Catcher.from(Readable.from(pieces(data, 20_000)));
      const cursor = catcher.cursor();
      const lent = moment === 'before' ? Buffer.alloc(0) : await cursor.readChunk();
      if (moment === 'after') await catcher.load();
      if (moment === 'finalised') await catcher.finalize();
      const [hash, rest] = await Promise.all([job('hashSync', catcher.share()).result, cursor.bytes()]);
      expect([hash, sha256(Buffer.concat([lent, rest]))]).toEqual([sha256(data), sha256(data)]);
    }
    expect(data).toHaveLength(MiB);
  });
});

describe('waiting', () => {
  test("a worker that gives up a peek leaves the owner's own peek able to finish", async () => {
    const { catcher, writer } = Catcher.withWriter({ whenFull: 'wait', maxBytes: 8 });
    const peeking = catcher.cursor({ start: 8 }).peek(8);
    await writer.write('01234567abcd');
    expect(await job('giveUpPeek', catcher.share()).result).toBe('ERR_TIMEOUT');
    writer.write('efghij', { signal: new AbortController().signal }).catch(() => {});
    expect(String(await peeking)).toBe('abcdefgh');
    catcher.close();
  });

  test('a worker stays for its one read, and then exits by itself', async () => {
    const { catcher, writer } = Catcher.withWriter();
    const { worker, result } = job('readOnce', catcher.share());
    await once(worker, 'message');
    await setTimeout(200);
    await writer.write('late');
    expect(await result).toBe('late');
    await writer.end();
  });

  test('a handle holds its place for a worker that starts late', async () => {
    const catcher = Catcher.from(pieces(pattern(MiB), 1000), WINDOW);
    const handle = catcher.share();
    const local = hashOf(catcher);
    expect(await isPending(local)).toBe(true);
    expect(await job('hash', handle).result).toBe(sha256(pattern(MiB)));
    expect(await local).toBe(sha256(pattern(MiB)));
  });

  test('a blocked owner thread still serves workers and is woken by them', async () => {
    const data = pattern(2 * MiB);
    const { catcher, writer } = Catcher.withWriter(WINDOW);
    const written = job('hashSync', catcher.share());
    const pulled = Catcher.from(pieces(data, 1000), WINDOW);
    const reading = job('hashSync', pulled.share());
    await Promise.all([once(written.worker, 'online'), once(reading.worker, 'online')]);
    writer.writeSync(data);
    await writer.end();
    expect([await written.result, await reading.result]).toEqual([sha256(data), sha256(data)]);
  });

  test('a handle attached in the owner thread drives a sync source, and never blocks on an async one', () => {
    expect(String(Catcher.attach(Catcher.from(['ab']).share()).readAtSync(0, 2))).toBe('ab');
    const attached = Catcher.attach(Catcher.from(new ReadableStream()).share());
    expect(thrown(() => attached.readAtSync(0, 1))).toMatchObject(code('ERR_WOULD_BLOCK'));
  });
});

describe('ends and failures', () => {
  test("a worker's sync call that its own handle holds up is refused", async () => {
    const handle = Catcher.from(endless(KiB), WINDOW).share();
    const { result } = job('readAt', { handle, ranges: [[MiB, 1]] });
    await expect(result).rejects.toMatchObject(code('ERR_WOULD_BLOCK'));
  });

  test('a blocked write waits for a handle, and is refused once its own thread has attached that', () => {
    const { catcher, writer } = Catcher.withWriter(WINDOW);
    const handle = catcher.share();
    writer.writeSync(pattern(WINDOW.maxBytes));
    const write = () => writer.writeSync('x', { timeout: 5 });
    expect(thrown(write)).toMatchObject(code('ERR_TIMEOUT'));
    using _attached = Catcher.attach(handle);
    expect(thrown(write)).toMatchObject(code('ERR_WOULD_BLOCK'));
    catcher.close();
  });

  test('close() lets go of the shared memory, though the catcher is still referred to', async () => {
    const catcher = Catcher.from(pattern(MiB));
    catcher.share();
    const memory = new WeakRef((await catcher.finalize()).buffer);
    catcher.close();
    await collectUntil(() => memory.deref() === undefined);
    expect(catcher.length).toBe(MiB);
  });

  test("a worker gets the data, and then the error's name, message, code and fields", async () => {
    const child = node('console.log("out"); console.error("bad"); process.exitCode = 3');
    const catcher = Catcher.from(child);
    const error = await catcher.load().catch((failure) => failure);
    expect(await job('readAll', catcher.share()).result).toEqual({
      text: 'out\n',
      error: {
        ...code('ERR_SOURCE_FAILED'),
        name: 'CatcherError',
        message: error.message,
        exitCode: 3,
        signal: null,
        stderr: 'bad\n',
      },
    });
  });

  test('abort() in a worker cancels the source', async () => {
    const source = endless(10);
    const catcher = Catcher.from(source, { readAhead: 0 });
    await catcher.readAt(0, 10);
    await job('abort', catcher.share()).result;
    expect(await collect(catcher)).toMatchObject({
      bytes: pattern(10),
      error: { message: 'stop', code: 'E_STOP' },
    });
    await expect.poll(() => source.cancelled).toBe(1);
  });

  test("the owner's close() rejects a worker's read, while an attached close() leaves the others be", async () => {
    const { catcher, writer } = Catcher.withWriter();
    const attached = Catcher.attach(catcher.share());
    const reading = attached.cursor().readChunk();
    attached.close();
    await expect(reading).rejects.toMatchObject(code('ERR_CLOSED'));
    const { worker, result } = job('readOnce', catcher.share());
    await once(worker, 'message');
    expect(writer.tryWrite('')).toBe(true);
    catcher.close();
    await expect(result).rejects.toMatchObject(code('ERR_CLOSED'));
  });

  test.each(['throw', 'exit', 'return', 'terminate'])(
    'others finish when a reader stops by %s',
    async (how) => {
      const catcher = Catcher.from(pieces(pattern(MiB), 1000), WINDOW);
      const handle = catcher.share();
      const others = Promise.all([job('hash', catcher.share()).result, hashOf(catcher)]);
      const { worker, result } = job('stopMidway', { handle, how });
      if (how === 'terminate') {
        await once(worker, 'message');
        await worker.terminate();
        expect(await isPending(others)).toBe(true);
        catcher.release(handle);
      }
      await result.catch(() => {});
      expect(await others).toEqual(Array(2).fill(sha256(pattern(MiB))));
      expect(catcher.stats().cursors).toBe(0);
    },
  );

  test('maxCursors is exact across threads', async () => {
    const catcher = Catcher.from(['x'], { maxCursors: 50 });
    const jobs = Array.from({ length: 3 }, () =>
      job('tryCursors', { handle: catcher.share(), attempts: 30 }),
    );
    const opened = await Promise.all(jobs.map(({ worker }) => once(worker, 'message')));
    expect([opened.flat().reduce((a, b) => a + b), catcher.stats().cursors]).toEqual([50, 50]);
    const waiting = catcher.waitForCursor();
    expect(await isPending(waiting)).toBe(true);
    for (const { worker } of jobs) worker.postMessage('exit');
    expect(await (await waiting).text()).toBe('x');
  });
});

describe('a worker as the owner', () => {
  test('exits cleanly with a read of its own pending', async () => {
    expect(await job('exitWhileReading').result).toBe('exited');
  });

  test('stays until the source ends', async () => {
    const { worker, result } = job('own', { size: MiB });
    const [handle] = await once(worker, 'message');
    await setTimeout(50);
    const catcher = Catcher.attach(handle);
    expect(await hashOf(catcher)).toBe(sha256(pattern(MiB)));
    await result;
    expect(await hashOf(catcher)).toBe(sha256(pattern(MiB)));
  });

  test('stays until close() if it holds a file', async () => {
    const { worker, result } = job('own', { size: MiB, options: { whenFull: 'spill', maxBytes: 64 * KiB } });
    const catcher = Catcher.attach((await once(worker, 'message'))[0]);
    await catcher.load();
    await setTimeout(50);
    expect(await hashOf(catcher)).toBe(sha256(pattern(MiB)));
    worker.postMessage('close');
    await result;
    expect(thrown(() => catcher.cursor())).toMatchObject(code('ERR_CLOSED'));
  });

  test('leaves no wrong bytes behind if it is terminated with a file', async () => {
    const { worker } = job('own', { size: MiB, options: { whenFull: 'spill', maxBytes: 64 * KiB } });
    const catcher = Catcher.attach((await once(worker, 'message'))[0]);
    await catcher.load();
    await worker.terminate();
    const others = Array.from({ length: 20 }, () =>
      Catcher.from([Buffer.alloc(100)], { whenFull: 'spill', maxBytes: 10 }),
    );
    await Promise.all(others.map((other) => other.load()));
    await expect(catcher.readAt(0, 10)).rejects.toMatchObject(code('ERR_STORAGE'));
    for (const other of others) other.close();
  });

  test.each(['return', 'throw', 'hang'])('fails the stream if its writer never ends: %s', async (how) => {
    const { worker, result } = job('ownWriter', how);
    result.catch(() => {});
    const handle = await new Promise((resolve) => worker.once('message', resolve));
    const catcher = Catcher.attach(handle);
    if (how === 'hang') await worker.terminate().then(() => catcher.abort());
    expect(await collect(catcher)).toMatchObject({
      bytes: Buffer.from('partial'),
      error: code('ERR_SOURCE_FAILED'),
    });
  });
});

describe('a shared window', () => {
  test('never gives a worker bytes that were overwritten under it', async () => {
    const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: 4 * KiB });
    const { worker, result } = job('checkLossy', catcher.share());
    await once(worker, 'message');
    for (const piece of pieces(pattern(64 * MiB), 1000)) writer.writeSync(piece);
    await writer.end();
    const { lost, received, wrong } = await result;
    expect({ total: lost + received, wrong }).toEqual({ total: 64 * MiB, wrong: 0 });
  });

  test('carries 5 GiB to a worker in level memory, with right offsets past 2^32', async () => {
    const block = Buffer.alloc(MiB);
    const rss = [];
    function* blocks() {
      for (let at = 0; at < 5120 * MiB; at += MiB) {
        if (at % (512 * MiB) === 256 * MiB) rss.push(process.memoryUsage.rss());
        block.writeDoubleLE(at);
        yield block;
      }
    }
    const catcher = Catcher.from(blocks(), { ...WINDOW, maxBytes: 8 * MiB });
    const result = await job('checkBlocks', { handle: catcher.share(), blockBytes: MiB }).result;
    expect(result).toEqual({ wrong: 0, position: 5120 * MiB });
    expect(Math.max(...rss) - rss[0]).toBeLessThan(64 * MiB);
  });
});

test('an attached catcher that has been closed no longer aborts the stream', async () => {
  using catcher = Catcher.from(['whole']);
  const attached = Catcher.attach(catcher.share());
  attached.close();
  attached.abort(new Error('late'));
  expect(await catcher.cursor().text()).toBe('whole');
});
