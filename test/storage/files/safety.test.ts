import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { Catcher } from 'bytecatcher';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { code, descriptorsIn, job, runNode, tempDirectory } from '../../catcher/support.js';
import { collect, pattern } from '../../support/bytes.js';
import { thrown, until } from '../../support/steps.js';
import { has } from '../../support/system.js';

afterEach(() => vi.restoreAllMocks());

const newPath = () => join(tempDirectory(), 'file');
const textOf = (file) => fs.readFileSync(file, 'utf8');
const STORAGE = code('ERR_STORAGE');

const inWorker = (program, workerData) =>
  new Worker(
    `const { Catcher } = require('bytecatcher');
    const { parentPort, workerData } = require('node:worker_threads');
    ${program}`,
    { eval: true, workerData },
  );

describe('a durable file', () => {
  test.runIf(has.proc())('is not written after close(), however slow background writes are', async () => {
    const { write } = fs;
    const delayed = [];
    vi.spyOn(fs, 'write').mockImplementation((...args) => void delayed.push(args));
    const file = newPath();
    const { catcher, writer } = Catcher.withWriter({ file });
    await writer.write('OLD');
    await writer.write('ER');
    catcher.close();
    expect(textOf(file)).toBe('OLDER');
    fs.writeFileSync(file, 'new content');
    for (const args of delayed) write(...args);
    await until(() => descriptorsIn(file).length === 0);
    await setImmediate();
    expect(textOf(file)).toBe('new content');
  });

  test('that its own source closes has all that was stored, and the next file gets none of it', async () => {
    const [file, other] = [newPath(), newPath()];
    let fd: number;
    function* source() {
      yield* ['a', 'b', 'c'];
      catcher.close();
      fd = fs.openSync(other, 'w+');
      yield 'd';
    }
    const catcher = Catcher.from(source(), { file });
    await expect(catcher.load()).rejects.toMatchObject(code('ERR_CLOSED'));
    await setImmediate();
    fs.closeSync(fd);
    expect([textOf(file), textOf(other)]).toEqual(['abc', '']);
  });

  const GOODBYE = "process.on('exit', () => { for (const text of 'cde') writer.writeSync(text); });";
  const HELLO = "writer.writeSync('a'); writer.writeSync('b');";
  test.each([
    ['added first', GOODBYE + HELLO, 'abcde'],
    ['added last', HELLO + GOODBYE, 'abcde'],
    ['that makes the first write', GOODBYE, 'cde'],
  ])("gets the writes of an 'exit' listener %s, in any thread", async (_, steps, text) => {
    const program = (file) =>
      `const { writer } = Catcher.withWriter({ file: ${JSON.stringify(file)} }); ${steps} queueMicrotask(process.exit);`;
    const [first, second] = [newPath(), newPath()];
    runNode(program(first));
    await once(inWorker(program(second)), 'exit');
    expect([textOf(first), textOf(second)]).toEqual([text, text]);
  });

  test('ends cleanly under the permission model', () => {
    const file = newPath();
    const flag = ['--permission', '--experimental-permission'].find((name) =>
      process.allowedNodeEnvironmentFlags.has(name),
    );
    const program = `const { Catcher } = require('bytecatcher');
      const options = (suffix) => ({ file: process.argv[1] + suffix });
      console.log(String(Catcher.from(['sync'], options(1)).readAtSync(0, 9)));
      Catcher.from(['async'], options(2)).cursor().text().then(console.log);`;
    const args = [flag, '--allow-fs-read=*', `--allow-fs-write=${file}*`, '-e', program, file];
    expect(`${spawnSync(process.execPath, args).stdout}`).toBe('sync\nasync\n');
  });

  test.runIf(has.proc()).each(['', 'abc'])(
    'that is new has its folder synced before the end (%j)',
    async (text) => {
      const directory = tempDirectory();
      const synced = [];
      vi.spyOn(fs, 'fsync').mockImplementation((fd, done) => {
        synced.push(fs.readlinkSync(`/proc/self/fd/${fd}`));
        done(null);
      });
      const link = newPath();
      fs.symlinkSync(join(directory, 'target'), link);
      using catcher = Catcher.from([text], { file: link });
      await catcher.load();
      expect(synced).toEqual([directory]);
      await until(() => descriptorsIn(directory).length === 1);
    },
  );

  test('whose folder fails to sync has no clean end', async () => {
    vi.spyOn(fs, 'fsync').mockImplementation((_, done) => done(Object.assign(new Error(), { code: 'EIO' })));
    using catcher = Catcher.from(['a'], { file: newPath() });
    await expect(catcher.load()).rejects.toMatchObject(code('ERR_STORAGE', { cause: code('EIO') }));
  });

  test.each([
    ['statSync', fs.constants.S_IFBLK],
    ['fstatSync', fs.constants.S_IFBLK],
    ['statSync', fs.constants.S_IFCHR],
  ])('is refused if %s shows a device (mode %i)', (call, mode) => {
    const file = newPath();
    fs.writeFileSync(file, '');
    const device = Object.assign(fs.statSync(file), { mode, rdev: -1 });
    vi.spyOn(fs, call).mockReturnValueOnce(device);
    expect(thrown(() => Catcher.from(['a'], { file })).message).toMatch(/device/);
    expect(textOf(file)).toBe('');
    if (has.proc()) expect(descriptorsIn(file)).toEqual([]);
  });

  test('that a later run has overwritten is not read as the stream', async () => {
    const file = newPath();
    using catcher = Catcher.from(pattern(5000), { file, maxBytes: 100 });
    await catcher.load();
    fs.writeFileSync(file, pattern(6000, 1));
    expect(await collect(catcher)).toMatchObject({ bytes: Buffer.alloc(0), error: STORAGE });
  });
});

describe('Catcher.open', () => {
  test.each(['/proc/self/cmdline', '/sys/devices/system/cpu/online'].filter(has.file))(
    'refuses %s, whose size is not its length, and names what works',
    async (path) => {
      await expect(Catcher.open(path)).rejects.toThrow(/not its length.*createReadStream/);
      expect(await Catcher.from(fs.createReadStream(path)).cursor().text()).toBe(textOf(path));
    },
  );

  test('fails a waiting reader when the log is truncated and outgrows its old size', async () => {
    const file = newPath();
    fs.writeFileSync(file, 'a\n');
    using log = await Catcher.open(file, { follow: true });
    const lines = log.cursor().lines();
    await lines.next();
    fs.writeFileSync(file, 'xyz\n');
    await expect(lines.next()).rejects.toMatchObject(STORAGE);
  });

  test.each([1000, 2000, 3000])('gives no reader any of a refill with %i bytes', async (size) => {
    const file = newPath();
    fs.writeFileSync(file, pattern(2000));
    using log = await Catcher.open(file);
    fs.writeFileSync(file, pattern(size, 1));
    expect(thrown(() => log.readAtSync(0, 10))).toMatchObject(STORAGE);
    await expect(log.readAt(0, 10)).rejects.toMatchObject(STORAGE);
    await expect(job('readAt', { handle: log.share(), ranges: [[0, 10]] }).result).rejects.toMatchObject(
      STORAGE,
    );
  });
});

describe('a path that names no file', () => {
  test('is refused if it is a folder, also on a system that would open it', async () => {
    const folder = tempDirectory();
    const refusal = code('ERR_STORAGE', {
      message: expect.stringMatching(/is a folder/),
      cause: code('EISDIR'),
    });
    await expect(Catcher.open(folder)).rejects.toMatchObject(refusal);
    const { openSync } = fs;
    vi.spyOn(fs, 'openSync').mockImplementation((path) => openSync(path, 'r'));
    expect(thrown(() => Catcher.from(['a'], { file: folder }))).toMatchObject(refusal);
  });

  test('has the file named that stands where a folder should', async () => {
    const file = newPath();
    fs.writeFileSync(file, '');
    const below = join(file, 'logs', 'out');
    const refusal = code('ERR_STORAGE', {
      message: expect.stringContaining(`${file} is a file, not a folder`),
    });
    expect(thrown(() => Catcher.from(['a'], { file: below }))).toMatchObject(refusal);
    await expect(Catcher.open(below)).rejects.toMatchObject(refusal);
    const spill = () => Catcher.from(['ab'], { whenFull: 'spill', maxBytes: 1, spillDirectory: file }).load();
    await expect(spill()).rejects.toMatchObject(refusal);
    vi.spyOn(fs, 'openSync').mockImplementation((path) => {
      throw Object.assign(new Error('as on Windows'), { code: 'ENOENT', path });
    });
    await expect(spill()).rejects.toMatchObject(refusal);
  });
});
