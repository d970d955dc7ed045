import { Stream } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { expect, test, vi } from 'vitest';
import { pattern, pieces, sha256 } from '../../support/bytes.js';
import { drive } from '../drive.js';

/** A stream from before `read()` existed. Real libraries are tried in test/clients. */
const oldStyle = (methods = {}) => Object.assign(new Stream(), { readable: true }, methods);

test('keeps what is emitted before the first read, by a stream that cannot pause', async () => {
  const stream = oldStyle();
  const catcher = Catcher.from(stream);
  for (const chunk of pieces(pattern(600_000), 100)) stream.emit('data', chunk);
  stream.emit('end');
  stream.emit('close');
  expect(sha256(await catcher.cursor().bytes())).toBe(sha256(pattern(600_000)));
});

test('pauses a stream until its chunk is taken and another is wanted', () => {
  const stream = oldStyle({ pause: vi.fn(), resume: vi.fn() });
  const feed = drive(stream);
  stream.emit('data', 'a');
  expect(`${feed.pull()}`).toBe('a');
  expect([stream.pause.mock.calls.length, stream.resume.mock.calls.length]).toEqual([1, 0]);
  expect(feed.pull()).toBe(undefined);
  expect(stream.resume).toHaveBeenCalledOnce();
});

test.each([
  ['an error', ['error'], 'BROKEN'],
  ['an error right after the end', ['end', 'error'], 'BROKEN'],
  ['a close with no end', ['close'], 'ERR_STREAM_PREMATURE_CLOSE'],
])('%s comes after the data, and destroys the stream', async (_, events, code) => {
  const stream = oldStyle({ destroy: vi.fn() });
  const result = drive(stream).text();
  stream.emit('data', 'a');
  for (const event of events) stream.emit(event, { code: 'BROKEN' });
  expect(await result).toMatchObject({ text: 'a', error: { code } });
  expect(stream.destroy).toHaveBeenCalledOnce();
});

test.each(['destroy', 'close'])('cancelling calls %s, and a late error is handled', async (method) => {
  const stream = oldStyle({ [method]: vi.fn() });
  Catcher.from(stream).close();
  await setImmediate();
  stream.emit('error', new Error('late'));
  expect(stream[method]).toHaveBeenCalledOnce();
});

test('one that has ended is refused', () => {
  expect(() => Catcher.from(oldStyle({ readable: false }))).toThrow(/already ended/);
});
