import { expect, test } from 'vitest';
import { CatcherError } from '../../src/errors.js';
import { Outcome } from '../../src/threads/outcome.js';
import { Words } from '../../src/threads/words.js';

const newNotes = () => Buffer.from(new SharedArrayBuffer(Outcome.NOTE_BYTES));

/** One outcome as two threads see it. */
function twoViews() {
  const words = new Words(new SharedArrayBuffer(Outcome.WORDS * 4));
  const notes = newNotes();
  return [new Outcome(words, 0, notes), new Outcome(words, 0, notes)];
}

function seenElsewhere(reason) {
  const [here, there] = twoViews();
  here.fail(reason);
  return there.failure;
}

test('the first to settle it wins', () => {
  const [here, there] = twoViews();
  expect([here.settled, here.failure]).toEqual([false, undefined]);
  expect([here.end(), there.fail(new Error('late')), there.end()]).toEqual([true, false, false]);
  expect([there.settled, there.failure]).toEqual([true, undefined]);
});

test('the failing thread keeps the very error, and another rebuilds it once', () => {
  const [here, there] = twoViews();
  const cause = Object.assign(new Error('no space'), { code: 'ENOSPC', errno: -28 });
  const error = new CatcherError('ERR_STORAGE', 'écrit', { cause, limit: 7 });
  expect([here.fail(error), here.end()]).toEqual([true, false]);
  expect(here.failure).toBe(error);
  expect(there.failure).toBe(there.failure);
  expect(there.failure).toBeInstanceOf(CatcherError);
  expect(there.failure).toMatchObject({ code: 'ERR_STORAGE', message: 'écrit', limit: 7 });
  expect(there.failure.cause).toMatchObject({ message: 'no space', code: 'ENOSPC', errno: -28 });
});

test('built-in classes and other names cross threads', () => {
  expect(seenElsewhere(new RangeError('far'))).toBeInstanceOf(RangeError);
  expect(seenElsewhere(AbortSignal.abort().reason).name).toBe('AbortError');
  expect(seenElsewhere(Object.assign(new Error('odd'), { name: 'constructor' })).message).toBe('odd');
});

test.each([undefined, null, 0, '', 1n, Symbol('s'), {}])('a thrown %o never looks like an end', (reason) => {
  expect(seenElsewhere(reason).code).toBe('ERR_SOURCE_FAILED');
});

test('a long message is cut to fit', () => {
  const { message } = seenElsewhere(new Error('€\n'.repeat(100_000)));
  expect(message).toMatch(/^(€\n){100,2000}€?$/);
});

test('an error that is its own cause, or whose getter throws, still fails the stream', () => {
  const circular = new Error('round');
  circular.cause = circular;
  expect(seenElsewhere(circular).cause.message).toBe('round');
  const hostile = Object.defineProperty(new Error('x'), 'code', { get: () => JSON.parse('{') });
  expect(seenElsewhere(hostile).code).toBe('ERR_SOURCE_FAILED');
});

test('a failure from before sharing reaches other threads', () => {
  const words = Words.local(Outcome.WORDS);
  const here = new Outcome(words, 0);
  here.fail(new Error('early'));
  const notes = newNotes();
  here.share(notes);
  expect(new Outcome(new Words(words.share()), 0, notes).failure.message).toBe('early');
});
