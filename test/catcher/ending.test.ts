import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createGzip, gunzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { isPending } from '../support/steps.js';
import { code, tempDirectory } from './support.js';

describe('a failure', () => {
  test("is the catcher's failure, and a plain end for a cursor that asks for that", async () => {
    const { catcher, writer } = Catcher.withWriter();
    const lenient = catcher.cursor({ endAtFailure: true });
    const reason = new Error('cut off');
    expect(writer.writeSync('so far')).toBe(true);
    expect(catcher.failure).toBe(undefined);
    writer.fail(reason);
    expect(catcher.failure).toBe(reason);
    expect([await lenient.clone().text(), await lenient.text()]).toEqual(['so far', 'so far']);
    await expect(catcher.cursor().text()).rejects.toBe(reason);
    expect(inspect(catcher)).toMatch(/^Catcher \{.*length: 6.*failure: 'cut off'/s);
  });

  test('that is a close is no end', async () => {
    const { catcher } = Catcher.withWriter();
    const text = catcher.cursor({ endAtFailure: true }).text();
    catcher.close();
    await expect(text).rejects.toMatchObject(code('ERR_CLOSED'));
  });
});

describe('closeWhenIdle', () => {
  test('waits for an end() that has begun', async () => {
    const file = join(tempDirectory(), 'out.gz');
    const { catcher, writer } = Catcher.withWriter({ file, transform: createGzip() });
    await writer.write('kept');
    await Promise.all([writer.end(), catcher.closeWhenIdle()]);
    expect(`${gunzipSync(readFileSync(file))}`).toBe('kept');
  });

  test.each([
    ['readAt', (catcher) => catcher.readAt(0, 4).then(String), 'late'],
    ['load', (catcher) => catcher.load(), 4],
  ])('waits for a %s that has begun', async (_, call, result) => {
    let arrive = (_source) => {};
    const catcher = Catcher.from(new Promise((resolve) => (arrive = resolve)));
    const [called, closed] = [call(catcher), catcher.closeWhenIdle()];
    expect(await isPending(closed)).toBe(true);
    arrive(['late']);
    expect(await called).toBe(result);
    await closed;
  });
});

test('a call hears of an abort whose event another listener stops', async () => {
  const controller = new AbortController();
  controller.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
  const { catcher, writer } = Catcher.withWriter();
  const read = catcher.cursor().readChunk({ signal: controller.signal });
  controller.abort();
  await expect(read).rejects.toMatchObject({ name: 'AbortError' });
  await writer.end();
});

test('listeners run in the async context that they were given in', async () => {
  const storage = new AsyncLocalStorage();
  const { catcher, writer } = Catcher.withWriter({ whenFull: 'drop-oldest', maxBytes: 2 });
  const seen = new Set();
  const note = (name) => () => seen.add(`${name} in ${storage.getStore()}`);
  const loaded = storage.run('reader', () => catcher.load({ onProgress: note('onProgress') }));
  const lossy = storage.run('reader', () => catcher.cursor({ onLoss: note('onLoss') }));
  storage.run('reader', () =>
    catcher
      .cursor()
      .toReadable()
      .once('data', note('data'))
      .on('error', () => {}),
  );
  await storage.run('writer', async () => {
    await writer.write('a');
    await isPending(loaded);
    await writer.write('bcd');
    await writer.end();
    await lossy.bytes();
  });
  await loaded;
  expect([...seen].sort()).toEqual(['data in reader', 'onLoss in reader', 'onProgress in reader']);
});
