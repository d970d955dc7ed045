import { createRequire } from 'node:module';
import { CatcherError } from 'bytecatcher';
import { expect, test } from 'vitest';

test('a CatcherError carries its code, fields and cause', () => {
  const error = new CatcherError('ERR_FULL', 'full', { limit: 7, cause: 'why' });
  expect(error).toMatchObject({ name: 'CatcherError', code: 'ERR_FULL', limit: 7, cause: 'why' });
  expect(error).toBeInstanceOf(Error);
  expect('lost' in error).toBe(false);
});

test('the ESM and CommonJS builds agree on instanceof', () => {
  const Required = createRequire(import.meta.url)('bytecatcher').CatcherError;
  expect(new Required('ERR_CLOSED', '')).toBeInstanceOf(CatcherError);
  expect(new CatcherError('ERR_CLOSED', '')).toBeInstanceOf(Required);
  expect(new Error()).not.toBeInstanceOf(CatcherError);
  class Special extends CatcherError {}
  expect(new CatcherError('ERR_CLOSED', '')).not.toBeInstanceOf(Special);
});
