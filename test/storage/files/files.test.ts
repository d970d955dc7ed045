import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Catcher } from 'bytecatcher';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { MARK_BYTES } from '../../../src/storage/files/identity.js';
import { code, descriptorsIn, job, KiB, MiB, node, runNode, tempDirectory } from '../../catcher/support.js';
import { collect, pattern, pieces, sha256 } from '../../support/bytes.js';
import { collectUntil, isPending, thrown, until } from '../../support/steps.js';
import { has } from '../../support/system.js';

afterEach(() => vi.restoreAllMocks());

const spilling = (options) => ({
  whenFull: 'spill',
  maxBytes: 64 * KiB,
  spillDirectory: tempDirectory(),
  ...options,
});
const sizeOnDisk = (directory) =>
  descriptorsIn(directory).reduce((sum, link) => sum + fs.statSync(link).size, 0);

describe('spilling', () => {
  test.runIf(has.proc())('uses memory first, then a private file with no name', async () => {
    const options = spilling();
    const { catcher, writer } = Catcher.withWriter(options);
    await writer.write(pattern(64 * KiB));
    expect(descriptorsIn(options.spillDirectory)).toEqual([]);
    expect(writer.tryWrite(pattern(MiB, 64 * KiB))).toBe(true);
    const [link] = descriptorsIn(options.spillDirectory);
    const size = MARK_BYTES + catcher.stats().diskBytes;
    expect(fs.statSync(link)).toMatchObject({ mode: 0o100600, nlink: 0, size });
    expect(catcher.stats().memoryBytes).toBe(64 * KiB);
    await writer.end();
    catcher.close();
    expect(descriptorsIn(options.spillDirectory)).toEqual([]);
  });

  test('one read spans disk and memory, in any form and thread', async () => {
    using catcher = Catcher.from(pieces(pattern(MiB), 5000), spilling());
    await catcher.load();
    const start = MiB - 64 * KiB - 50;
    const expected = pattern(100, start);
    const into = Buffer.alloc(100);
    expect([await catcher.cursor({ start }).read(into), into]).toEqual([100, expected]);
    expect([catcher.cursor({ start }).tryRead(into.fill(0)), into]).toEqual([100, expected]);
    expect((await catcher.cursor().peek(MiB)).equals(pattern(MiB))).toBe(true);
    const ranges = await job('readAt', {
      handle: catcher.share(),
      ranges: [
        [start, 100],
        [7, 3],
      ],
    }).result;
    expect(ranges.map((bytes) => Buffer.from(bytes))).toEqual([expected, pattern(3, 7)]);
  });

  test('a disk read that completes after the end does not end the stream early', async () => {
    const { catcher, writer } = Catcher.withWriter(spilling());
    await writer.write(pattern(MiB));
    const { read } = fs;
    let proceed = () => {};
    vi.spyOn(fs, 'read').mockImplementationOnce((...args) => {
      proceed = () => read(...args);
    });
    const reading = catcher.cursor().bytes();
    await writer.end();
    expect(await isPending(reading)).toBe(true);
    proceed();
    expect((await reading).equals(pattern(MiB))).toBe(true);
    catcher.close();
  });

  test("async calls do no blocking reads or writes of the stream's bytes", async () => {
    const blocking = [vi.spyOn(fs, 'writeSync'), vi.spyOn(fs, 'readSync')];
    using catcher = Catcher.from(pieces(pattern(7 * 300_000), 5000), spilling({ recordSize: 7 }));
    await catcher.load();
    expect((await collect(catcher)).bytes.equals(pattern(7 * 300_000))).toBe(true);
    expect(blocking.map((spy) => spy.mock.results.map(({ value }) => value))).toEqual([[MARK_BYTES], []]);
  });

  test.runIf(has.proc())("with 'unread', the disk is given back as readers pass", async () => {
    const options = spilling({ retain: 'unread' });
    using catcher = Catcher.from(pieces(pattern(32 * MiB), 64 * KiB), options);
    const cursor = catcher.cursor();
    await catcher.load();
    expect(sizeOnDisk(options.spillDirectory)).toBeGreaterThan(31 * MiB);
    await cursor.skip(24 * MiB);
    await until(() => catcher.stats().diskBytes < 12 * MiB);
    expect(sizeOnDisk(options.spillDirectory)).toBeLessThan(12 * MiB);
    expect(sha256(await cursor.bytes())).toBe(sha256(pattern(8 * MiB, 24 * MiB)));
    await until(() => descriptorsIn(options.spillDirectory).length === 0);
  });

  test('past maxDiskBytes, what was stored comes before ERR_FULL', async () => {
    using catcher = Catcher.from(pieces(pattern(MiB), 5000), spilling({ maxDiskBytes: 100_000 }));
    const { bytes, error } = await collect(catcher);
    expect(error).toMatchObject(code('ERR_FULL', { limit: 100_000 }));
    expect(bytes.equals(pattern(64 * KiB + 100_000))).toBe(true);
  });

  test('a missing directory fails with its cause, after what was stored', async () => {
    const catcher = Catcher.from(
      pattern(MiB),
      spilling({ spillDirectory: join(tempDirectory(), 'missing') }),
    );
    await expect(catcher.load()).rejects.toMatchObject(code('ERR_STORAGE', { cause: code('ENOENT') }));
    expect((await collect(catcher)).bytes.equals(pattern(64 * KiB))).toBe(true);
  });

  test.runIf(has.proc())('200 catchers leave no listener, file or descriptor behind', async () => {
    const options = spilling({ maxBytes: KiB, signal: new AbortController().signal });
    const warned = vi.spyOn(process, 'emitWarning');
    const listeners = process.listenerCount('exit');
    const catchers = Array.from({ length: 200 }, () => Catcher.from([pattern(5000)], options));
    await Promise.all(catchers.map((catcher) => catcher.load()));
    expect(descriptorsIn(options.spillDirectory)).toHaveLength(200);
    for (const catcher of catchers) catcher.close();
    expect([descriptorsIn(options.spillDirectory), fs.readdirSync(options.spillDirectory)]).toEqual([[], []]);
    expect([warned.mock.calls, process.listenerCount('exit')]).toEqual([[], listeners]);
  });

  test.runIf(has.proc())('a catcher that is collected unclosed gives its file back', async () => {
    const options = spilling();
    await Catcher.from(pattern(MiB), options).load();
    expect(descriptorsIn(options.spillDirectory)).toHaveLength(1);
    await collectUntil(() => descriptorsIn(options.spillDirectory).length === 0);
  });

  test('SIGKILL leaves nothing behind', async () => {
    const options = spilling();
    const child = node(`await Catcher.from(pattern(2 ** 20), ${JSON.stringify(options)}).load();
      console.log('spilled');
      setInterval(() => {}, 1000);`);
    await once(child.stdout, 'data');
    child.kill('SIGKILL');
    expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
    expect(fs.readdirSync(options.spillDirectory)).toEqual([]);
  });
});

describe('a disk that fills', () => {
  // The limit on file size makes the system write short, and then refuse.
  test.runIf(has.ulimit('-f 999')).each(['spill', 'file'])(
    '%s fails with the cause, and what was stored stays readable',
    (kind) => {
      const options =
        kind === 'spill' ? spilling() : { file: join(tempDirectory(), 'out'), maxBytes: 64 * KiB };
      const printed = runNode(
        `const catcher = Catcher.from(pattern(2 ** 22), ${JSON.stringify(options)});
      const error = await catcher.load().catch((failure) => failure);
      const stored = await catcher.readAt(0, catcher.length);
      console.log(error.code, error.cause.code, stored.length > 65536, stored.equals(pattern(stored.length)));`,
        'ulimit -f 999',
      );
      expect(printed).toBe('ERR_STORAGE EFBIG true true');
    },
  );

  test.runIf(has.file('/dev/full'))('end() rejects if the bytes did not reach the file', async () => {
    const { catcher, writer } = Catcher.withWriter({ file: '/dev/full' });
    await writer.write('abc');
    await expect(writer.end()).rejects.toMatchObject(code('ERR_STORAGE', { cause: code('ENOSPC') }));
    expect(String((await collect(catcher)).bytes)).toBe('abc');
    catcher.close();
  });
});

describe('a durable file', () => {
  test('holds the raw bytes once end() resolves, with memory as a cache', async () => {
    const file = join(tempDirectory(), 'out');
    const { catcher, writer } = Catcher.withWriter({ file: pathToFileURL(file), maxBytes: 10 * KiB });
    const hash = job('hash', catcher.share()).result;
    for (const piece of pieces(pattern(MiB), 7000)) await writer.write(piece);
    await writer.end();
    expect(fs.readFileSync(file).equals(pattern(MiB))).toBe(true);
    expect(await hash).toBe(sha256(pattern(MiB)));
    expect(catcher.stats()).toMatchObject({ memoryBytes: 10 * KiB, diskBytes: MiB });
    catcher.close();
  });

  test.each(['catcher.close()', 'writer.abort()', 'process.exit()'])(
    'gets all that was stored at %s',
    (stop) => {
      const file = join(tempDirectory(), 'out');
      runNode(`const { catcher, writer } = Catcher.withWriter({ file: ${JSON.stringify(file)} });
      for (let at = 0; at < 100; at++) writer.tryWrite(pattern(1000, at * 1000));
      ${stop};`);
      expect(fs.readFileSync(file).equals(pattern(100_000))).toBe(true);
    },
  );

  test('is not overwritten unasked, and a missing directory is named', () => {
    const file = join(tempDirectory(), 'out');
    fs.writeFileSync(file, 'precious');
    const error = thrown(() => Catcher.from(['x'], { file }));
    expect(error).toMatchObject(code('ERR_STORAGE', { message: expect.stringContaining('append: true') }));
    expect(fs.readFileSync(file, 'utf8')).toBe('precious');
    const missing = thrown(() => Catcher.withWriter({ file: join(`${file}-directory`, 'out') }));
    expect(missing).toMatchObject(code('ERR_STORAGE', { cause: code('ENOENT') }));
  });

  test('is not written over by a second catcher that opened it while it was empty', async () => {
    const file = join(tempDirectory(), 'out');
    const [first, second] = [Catcher.withWriter({ file }), Catcher.withWriter({ file })];
    await Promise.all([first.writer.write('first'), first.writer.end()]);
    await expect(second.writer.write('2nd').then(() => second.writer.end())).rejects.toMatchObject(
      code('ERR_STORAGE'),
    );
    expect(fs.readFileSync(file, 'utf8')).toBe('first');
    first.catcher.close();
    second.catcher.close();
  });

  test('holds a prefix after a kill in mid-write, and append goes on from there', async () => {
    const file = join(tempDirectory(), 'out');
    const child = node(`function* source() { for (let at = 0; ; at += 5000) yield pattern(5000, at); }
      Catcher.from(source(), { file: ${JSON.stringify(file)} });`);
    await until(() => fs.statSync(file, { throwIfNoEntry: false })?.size > MiB);
    child.kill('SIGKILL');
    await once(child, 'exit');
    const { size } = fs.statSync(file);
    using catcher = Catcher.from([pattern(1000, size)], { file, append: true, maxBytes: size + 1000 });
    expect(catcher.length).toBe(size);
    expect((await catcher.finalize()).equals(pattern(size + 1000))).toBe(true);
    expect(await job('hash', catcher.share()).result).toBe(sha256(fs.readFileSync(file)));
  });
});

describe('Catcher.open', () => {
  const fileWith = (content) => {
    const file = join(tempDirectory(), 'in');
    fs.writeFileSync(file, content);
    return file;
  };

  test.runIf(has.sparseFiles())('reads a file in place, also past 4 GiB', async () => {
    const file = fileWith('head');
    fs.truncateSync(file, 5 * 2 ** 30);
    fs.appendFileSync(file, 'tail');
    using catcher = await Catcher.open(file);
    const cursor = catcher.cursor();
    expect([String(await cursor.peek(4)), await cursor.seek(-4, 'end'), await cursor.text()]).toEqual([
      'head',
      5 * 2 ** 30,
      'tail',
    ]);
    expect([catcher.ended, catcher.stats().memoryBytes]).toEqual([true, 0]);
  });

  test('refuses what is missing or not a file', async () => {
    const directory = tempDirectory();
    await expect(Catcher.open(join(directory, 'no'))).rejects.toMatchObject(
      code('ERR_STORAGE', { cause: code('ENOENT') }),
    );
    await expect(Catcher.open(directory)).rejects.toThrow(/not a regular file/);
    if (has.proc()) expect(descriptorsIn(directory)).toEqual([]);
  });

  test("follows another process's appends, for workers and sync reads too", async () => {
    const file = fileWith('');
    using catcher = await Catcher.open(file, { follow: true });
    const { worker, result } = job('readOnce', catcher.share());
    await once(worker, 'message');
    const append = (text) =>
      node(`(await import('node:fs')).appendFileSync(${JSON.stringify(file)}, '${text}')`);
    append('one');
    expect(await result).toBe('one');
    append('two');
    expect(String(catcher.readAtSync(0, 6))).toBe('onetwo');
    expect(thrown(() => catcher.readAtSync(6, 1, { timeout: 5 }))).toMatchObject(code('ERR_TIMEOUT'));
  });

  test('a followed file keeps the process alive only while a read waits', () => {
    const file = JSON.stringify(fileWith(''));
    const printed = runNode(`const { appendFileSync } = await import('node:fs');
      const cursor = (await Catcher.open(${file}, { follow: true })).cursor();
      setTimeout(() => appendFileSync(${file}, 'late'), 50).unref();
      console.log(String(await cursor.readChunk()));
      await cursor.readChunk({ signal: AbortSignal.timeout(5) }).catch(() => {});`);
    expect(printed).toBe('late');
  });

  test.each([false, true])('a file that shrinks is ERR_STORAGE (follow: %s)', async (follow) => {
    const file = fileWith('0123456789');
    using catcher = await Catcher.open(file, { follow });
    fs.truncateSync(file, 4);
    expect(await collect(catcher.cursor({ start: follow ? 10 : 0 }))).toMatchObject({
      bytes: Buffer.from(follow ? '' : '0123'),
      error: code('ERR_STORAGE', { message: expect.stringContaining('shrunk') }),
    });
  });
});

test.each(['spill', 'append'])('with records, memory stays within maxBytes (%s)', async (mode) => {
  const file = join(tempDirectory(), 'records');
  const start = mode === 'append' ? 3 : 0;
  fs.writeFileSync(file, pattern(start));
  const disk = mode === 'append' ? { file, append: true } : spilling();
  const { catcher, writer } = Catcher.withWriter({ ...disk, maxBytes: 8, recordSize: 4 });
  for (let at = start; at < 40; at++) {
    writer.writeSync(pattern(1, at));
    expect(catcher.stats().memoryBytes).toBeLessThanOrEqual(8);
  }
  expect(await catcher.readAt(0, 40)).toEqual(pattern(40));
  catcher.close();
});
