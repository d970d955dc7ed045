import { readFileSync } from 'node:fs';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { CatcherError } from '../src/errors.js';
import { ERROR_FIELDS, fromPlainError } from '../src/plain-error.js';
import { decodeFailure, encodeFailure } from '../src/redis/failure.js';
import { storedError, storeError } from '../src/replay/stored-error.js';
import { Outcome } from '../src/threads/outcome.js';
import { Words } from '../src/threads/words.js';
import { job } from './catcher/support.js';

const copies = {
  thread(error) {
    const words = new Words(new SharedArrayBuffer(Outcome.WORDS * 4));
    const notes = Buffer.from(new SharedArrayBuffer(Outcome.NOTE_BYTES));
    new Outcome(words, 0, notes).fail(error);
    return new Outcome(words, 0, notes).failure;
  },
  redis: (error) => decodeFailure(encodeFailure(error)),
  recording: (error) => fromPlainError(storedError(JSON.parse(JSON.stringify(storeError(error))), 'error')),
};

const DETAILS = {
  oldest: 1,
  lost: 2,
  limit: 3,
  offset: 0,
  exitCode: null,
  signal: 'SIGTERM',
  stderr: 'why\n',
  status: 403,
  timedOut: true,
};

test('every field that CatcherError declares is copied', () => {
  const source = readFileSync(new URL('../src/errors.ts', import.meta.url), 'utf8');
  const declared = [...source.matchAll(/declare readonly (\w+)/g)].map(([, field]) => field);
  expect(declared).toContain('status');
  expect(ERROR_FIELDS).toEqual(expect.arrayContaining(declared));
});

test('a worker gets every field of the failure', async () => {
  const { catcher } = Catcher.withWriter();
  catcher.abort(new CatcherError('ERR_SOURCE_FAILED', 'failed', DETAILS));
  const { error } = await job('readAll', catcher.share()).result;
  expect(error).toEqual({ name: 'CatcherError', code: 'ERR_SOURCE_FAILED', message: 'failed', ...DETAILS });
  catcher.close();
});

describe.each(Object.entries(copies))('a copy for a %s', (_, copy) => {
  test('keeps the fields, the classes and the chain of causes', () => {
    const system = { code: 'ENOENT', errno: -2, syscall: 'open', path: 'log' };
    const cause = new TypeError('terminated', { cause: Object.assign(new Error('gone'), system) });
    const error = copy(new CatcherError('ERR_SOURCE_FAILED', 'failed', { ...DETAILS, cause }));
    expect(error.constructor).toBe(CatcherError);
    expect([error.message, { ...error }]).toEqual(['failed', { code: 'ERR_SOURCE_FAILED', ...DETAILS }]);
    expect([error.cause.constructor, error.cause.message]).toEqual([TypeError, 'terminated']);
    expect([error.cause.cause.message, { ...error.cause.cause }]).toEqual(['gone', system]);
  });

  test.each([Error, TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError])(
    'keeps the class %o, and adds nothing',
    (type) => {
      const error = copy(new type('x'));
      expect([error.constructor, Object.keys(error), 'cause' in error]).toEqual([type, [], false]);
    },
  );

  test.each(['stop', '', 0, false, null])('keeps the cause %o', (cause) => {
    expect(copy(new Error('x', { cause })).cause).toBe(cause);
  });

  test('describes what JSON cannot hold', () => {
    const error = copy(Object.assign(new Error('x', { cause: { id: 1n } }), { limit: Infinity }));
    expect([error.cause, error.limit]).toEqual(['{ id: 1n }', 'Infinity']);
  });

  test('keeps the end of a long stderr', () => {
    const error = copy(new CatcherError('ERR_SOURCE_FAILED', 'x', { stderr: `${'.'.repeat(70_000)}why` }));
    expect(error.stderr).toMatch(/^\.+why$/);
  });

  test('survives a circle of causes, and a getter that throws', () => {
    const circular = new Error('round');
    circular.cause = circular;
    expect(copy(circular).cause.cause.message).toBe('round');
    const odd = Object.defineProperty(new Error('x'), 'code', { get: () => JSON.parse('{') });
    expect(copy(odd).code).toBe('ERR_SOURCE_FAILED');
  });
});

test('version 1 of the Redis keys has each field at the top of the JSON, where earlier releases look', () => {
  const fields = { exitCode: 3, signal: null, stderr: 'why', limit: 5, status: 403, cause: 'stop' };
  const stored = { name: 'CatcherError', message: 'failed', code: 'ERR_SOURCE_FAILED', ...fields };
  expect(JSON.parse(encodeFailure(new CatcherError('ERR_SOURCE_FAILED', 'failed', fields)))).toEqual(stored);
  expect(decodeFailure(JSON.stringify(stored))).toMatchObject(stored);
});

test('from Redis, only known fields are taken, and what has no message is no failure', () => {
  const error = decodeFailure(
    '{"message":"x","name":{},"stack":"y","code":[],"later":1,"__proto__":{"lost":1}}',
  );
  expect([error.name, error.message, { ...error }]).toEqual(['Error', 'x', {}]);
  for (const json of ['', 'null', '3', '{}', '{"message":1}']) expect(decodeFailure(json)).toBeUndefined();
});

test("a recording keeps no path of a cause, also where the error repeats the cause's message", () => {
  const cause = Object.assign(new Error("rename '/home/a' -> '/home/a/b'"), {
    path: '/home/a',
    dest: '/home/a/b',
  });
  const stored = storeError(new Error(`failed: ${cause.message}`, { cause }));
  expect([stored.message, stored.cause.path]).toEqual(["failed: rename '<path>' -> '<path>'", '<path>']);
});
