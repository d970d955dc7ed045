import fs from 'node:fs';
import { join } from 'node:path';
import { Catcher } from 'bytecatcher';
import { afterEach, expect, test, vi } from 'vitest';
import { code, tempDirectory } from '../../catcher/support.js';
import { collect, pattern } from '../../support/bytes.js';
import { thrown } from '../../support/steps.js';
import { has, nodeCommand } from '../../support/system.js';

afterEach(() => vi.restoreAllMocks());

const OLD = 'an earlier, longer log';
const textOf = (file) => fs.readFileSync(file, 'utf8');

function oldLog() {
  const file = join(tempDirectory(), 'log');
  fs.writeFileSync(file, OLD, { mode: 0o600 });
  return { file, overwrite: true };
}

test('without it, the refusal names it', () => {
  const { file } = oldLog();
  expect(thrown(() => Catcher.withWriter({ file, overwrite: false })).message).toContain('overwrite: true');
});

test.each([[[]], [['new', ' log']]])(
  'Catcher.from empties the file at once, and stores %j',
  async (chunks) => {
    const options = oldLog();
    using catcher = Catcher.from(chunks, { ...options, maxBytes: 1 });
    expect([textOf(options.file), catcher.length]).toEqual(['', 0]);
    await catcher.load();
    expect([textOf(options.file), await catcher.cursor().text()]).toEqual([chunks.join(''), chunks.join('')]);
  },
);

test('so do withWriter and spawn, before the first byte', async () => {
  const [first, second] = [oldLog(), oldLog()];
  Catcher.withWriter(first).catcher.close();
  using run = await Catcher.spawn(...nodeCommand('process.stdin.pipe(process.stdout)'), {
    ...second,
    stdin: 'pipe',
  });
  expect([textOf(first.file), textOf(second.file)]).toEqual(['', '']);
  run.child.stdin.end('new');
  await run.output.load();
  expect(textOf(second.file)).toBe('new');
});

test('a file that is missing is made', async () => {
  const file = join(tempDirectory(), 'log');
  using catcher = Catcher.from(['new'], { file, overwrite: true });
  await catcher.load();
  expect(textOf(file)).toBe('new');
});

test.runIf(has.symlinks())('it stays the same file, with its links and permissions', async () => {
  const { file } = oldLog();
  const { ino, mode } = fs.statSync(file);
  fs.symlinkSync(file, `${file}-link`);
  using catcher = Catcher.from(['new'], { file: `${file}-link`, overwrite: true });
  await catcher.load();
  expect(fs.statSync(file)).toMatchObject({ ino, mode, size: 3 });
});

test('a call that throws, or a command that cannot start, leaves the file as it was', async () => {
  const options = oldLog();
  const unreadable = { [Symbol.iterator]: () => JSON.parse('{') };
  expect(() => Catcher.from(unreadable, options)).toThrow(SyntaxError);
  expect(() => Catcher.withWriter({ ...options, maxBytes: 0 })).toThrow(RangeError);
  const missing = join(tempDirectory(), 'no-such-command');
  await expect(Catcher.spawn(missing, options)).rejects.toMatchObject(code('ENOENT'));
  expect(textOf(options.file)).toBe(OLD);
});

test('a file that cannot be emptied fails the stream, and is not written to', async () => {
  const options = oldLog();
  vi.spyOn(fs, 'ftruncateSync').mockImplementation(() => {
    throw Object.assign(new Error('i/o error'), { code: 'EIO' });
  });
  using catcher = Catcher.from(['new'], options);
  await expect(catcher.load()).rejects.toMatchObject(code('ERR_STORAGE', { cause: code('EIO') }));
  expect(textOf(options.file)).toBe(OLD);
});

test("an earlier run's catcher gives an error, and none of the new bytes", async () => {
  const options = { ...oldLog(), maxBytes: 100 };
  using earlier = Catcher.from(pattern(5000), options);
  await earlier.load();
  using later = Catcher.from(pattern(6000, 1), options);
  await later.load();
  expect(await collect(earlier)).toMatchObject({ bytes: Buffer.alloc(0), error: code('ERR_STORAGE') });
});
