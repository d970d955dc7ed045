import { PassThrough } from 'node:stream';
import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { thrown } from '../support/steps.js';
import { endless } from './support.js';

test.each([
  [{ maxbytes: 1 }, TypeError, /Unknown option 'maxbytes'.*maxBytes/],
  [5, TypeError, /options must be an object/],
  [{ maxBytes: 0 }, RangeError, /maxBytes must be .* at least 1.* but is 0/],
  [{ maxBytes: '1' }, TypeError, /maxBytes .* but is '1'/],
  [{ readAhead: Number.NaN }, RangeError, /readAhead .* NaN/],
  [{ lengthHint: -1 }, RangeError, /lengthHint/],
  [{ whenFull: 'block' }, TypeError, /whenFull must be one of 'fail'.* 'block'/],
  [{ finalize: true }, TypeError, /finalize/],
  [{ growth: { kind: 'constant' } }, TypeError, /growth\.size/],
  [{ growth: { kind: 'linear', start: 8, max: 4 } }, RangeError, /growth\.max/],
  [{ growth: { kind: 'geometric', size: 8 } }, TypeError, /'size' in growth/],
  [{ recordSize: 8, maxBytes: 7 }, RangeError, /maxBytes .* recordSize/],
  [{ recordSize: 8, growth: { kind: 'constant', size: 7 } }, RangeError, /growth\.size .* recordSize/],
  [{ gracePeriod: 1 }, TypeError, /gracePeriod .* 'wait'/],
  [{ maxDiskBytes: 1 }, TypeError, /maxDiskBytes .* 'spill'/],
  [{ spillDirectory: '.', whenFull: 'wait' }, TypeError, /spillDirectory .* 'spill'/],
  [{ append: true }, TypeError, /append .* file/],
  [{ overwrite: true }, TypeError, /overwrite .* file/],
  [{ file: 'x', overwrite: 1 }, TypeError, /overwrite must be true or false/],
  [{ file: 'x', overwrite: true, append: true }, TypeError, /overwrite contradicts append: true/],
  [{ file: 'unused', whenFull: 'spill' }, TypeError, /file contradicts whenFull/],
  [{ file: 'unused', retain: 'unread' }, TypeError, /file contradicts retain/],
  [{ finalize: 'inline', retain: 'unread' }, TypeError, /finalize contradicts retain/],
  [{ finalize: 'inline', whenFull: 'drop-oldest' }, TypeError, /finalize contradicts whenFull/],
])('%o is refused by name, and the source is left alone', (options, kind, message) => {
  const source = endless(1);
  const error = thrown(() => Catcher.from(source, options));
  expect(error).toBeInstanceOf(kind);
  expect(error.message).toMatch(message);
  expect(source).toMatchObject({ pulled: 0, cancelled: 0 });
});

test('bad arguments are refused, and leave the cursor as it was', async () => {
  const catcher = Catcher.from(['abc']);
  const cursor = catcher.cursor();
  await expect(cursor.read([])).rejects.toThrow(/into must be a Uint8Array/);
  await expect(cursor.read(Buffer.alloc(0))).rejects.toThrow(RangeError);
  await expect(cursor.readChunk({ timeout: 1 })).rejects.toThrow(/Unknown option 'timeout'/);
  await expect(cursor.seek(Number.NaN)).rejects.toThrow(/offset .* NaN/);
  await expect(cursor.seek(0, 'middle')).rejects.toThrow(/from must be one of/);
  await expect(cursor.peek(1.5)).rejects.toThrow(RangeError);
  await expect(cursor.readUntil('')).rejects.toThrow(/delimiter/);
  await expect(cursor.bytes({ singal: 1 })).rejects.toThrow(TypeError);
  await expect(cursor.text({ encoding: 'klingon' })).rejects.toThrow(/klingon/);
  await expect(catcher.readAt(-1, 1)).rejects.toThrow(/position .* -1/);
  expect(() => cursor.skipSync(1, { timeout: -1 })).toThrow(RangeError);
  expect(() => catcher.cursor({ start: 'end' })).toThrow(/start must be an offset/);
  expect(() => new Catcher()).toThrow(/Catcher.from/);
  expect(await cursor.text()).toBe('abc');
});

test('only a whole handle of the right catcher is accepted', () => {
  const [catcher, other] = [Catcher.from(['a']), Catcher.from(['b'])];
  const handle = catcher.share();
  for (const value of [undefined, null, 'x', {}, catcher]) {
    expect(() => Catcher.attach(value)).toThrow(/handle must be what share\(\) returns/);
  }
  expect(() => Catcher.attach(JSON.parse(JSON.stringify(handle)))).toThrow(/lost its shared memory/);
  expect(() => other.release(handle)).toThrow(/another one/);
});

test.each([
  ['a stream', () => new PassThrough()],
  ['a frozen iterator', () => Object.freeze(['a'].values())],
])('%s cannot be given to two catchers', (_, make) => {
  const source = make();
  using _first = Catcher.from(source);
  expect(() => Catcher.from(source)).toThrow('another catcher');
});
