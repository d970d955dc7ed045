import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { Catcher } from 'bytecatcher';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { code, tempDirectory } from '../../catcher/support.js';
import { thrown } from '../../support/steps.js';

afterEach(() => vi.restoreAllMocks());

const STORAGE = code('ERR_STORAGE');

/** Each makes a catcher that has 'AAAA' in a file at `path`, or beside it. */
const OWNERS = {
  spill: "Catcher.from(['AAAAAAAA'], { whenFull: 'spill', maxBytes: 4 })",
  file: "Catcher.from(['AAAAAAAA'], { file: path, maxBytes: 4 })",
  open: "(fs.writeFileSync(path, 'AAAAAAAA'), await Catcher.open(path))",
  follow: "(fs.writeFileSync(path, 'AAAAAAAA'), await Catcher.open(path, { follow: true }))",
};

/** A catcher whose owner is a worker, with the descriptor that it reads from and what `fstat` says of that. */
async function ownedByWorker(kind) {
  const program = `const { Catcher } = require('bytecatcher');
    const fs = require('node:fs');
    const { parentPort, workerData: path } = require('node:worker_threads');
    (async () => {
      const catcher = ${OWNERS[kind]};
      await catcher.readAt(7, 1);
      parentPort.postMessage(catcher.share());
    })();`;
  const owner = new Worker(program, { eval: true, workerData: join(tempDirectory(), 'file') });
  const catcher = Catcher.attach((await once(owner, 'message'))[0]);
  onTestFinished(() => owner.terminate());
  const fstat = vi.spyOn(fs, 'fstatSync');
  expect(`${catcher.readAtSync(0, 4)}`).toBe('AAAA');
  return { owner, catcher, fstat, fd: fstat.mock.calls[0][0], stats: fstat.mock.results[0].value };
}

/** Has reads of `fd` go to `other`, as they do once another file has got its number. */
function redirect(fd, other) {
  for (const name of ['read', 'readSync']) {
    const real = fs[name];
    vi.spyOn(fs, name).mockImplementation((given, ...rest) => real(given === fd ? other : given, ...rest));
  }
}

describe.each(Object.keys(OWNERS))("the descriptor of a worker's %s", (kind) => {
  test('is not read once the worker has stopped', async () => {
    const { owner, catcher } = await ownedByWorker(kind);
    await owner.terminate();
    await expect(catcher.readAt(0, 4)).rejects.toMatchObject(STORAGE);
  });

  test('gives no bytes of another file with the same number, inode and birth time', async () => {
    const { catcher, fd, fstat, stats } = await ownedByWorker(kind);
    const openSync = vi.spyOn(fs, 'openSync');
    const path = join(tempDirectory(), 'other');
    const options = kind === 'spill' ? { whenFull: 'spill' } : { file: path };
    using other = Catcher.from(['XXXXXXXX'], { ...options, maxBytes: 4 });
    await other.load();
    redirect(fd, openSync.mock.results[0].value);
    fstat.mockReturnValue(stats);
    expect(thrown(() => catcher.readAtSync(0, 4))).toMatchObject(STORAGE);
    await expect(catcher.readAt(0, 4)).rejects.toMatchObject(STORAGE);
  });

  test('is not even read if its device, inode or birth time has changed', async () => {
    const { catcher, fstat, stats } = await ownedByWorker(kind);
    const reads = [vi.spyOn(fs, 'read'), vi.spyOn(fs, 'readSync')];
    for (const field of ['dev', 'ino', 'birthtimeMs']) {
      fstat.mockReturnValue({ ...stats, [field]: -1 });
      expect(thrown(() => catcher.readAtSync(0, 4))).toMatchObject(STORAGE);
      await expect(catcher.readAt(0, 4)).rejects.toMatchObject(STORAGE);
    }
    expect(reads.flatMap((spy) => spy.mock.calls)).toEqual([]);
  });
});

test('a read of a named file is dropped if the descriptor changed hands during it', async () => {
  const { catcher, fstat, stats } = await ownedByWorker('open');
  fstat.mockReturnValueOnce(stats).mockReturnValueOnce({ ...stats, ino: -1 });
  expect(thrown(() => catcher.readAtSync(0, 4))).toMatchObject(STORAGE);
});

test('a birth time may move only on a system that gives the change time for every file', async () => {
  const { catcher, fstat, stats } = await ownedByWorker('spill');
  fstat.mockReturnValue({ ...stats, birthtimeMs: 5, ctimeMs: 5 });
  const root = vi.spyOn(fs, 'statSync').mockReturnValue({ birthtimeMs: 1, ctimeMs: 2 });
  expect(thrown(() => catcher.readAtSync(0, 4))).toMatchObject(STORAGE);
  root.mockReturnValue({ birthtimeMs: 2, ctimeMs: 2 });
  expect(`${catcher.readAtSync(0, 4)}`).toBe('AAAA');
});
