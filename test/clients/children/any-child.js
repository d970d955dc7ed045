import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { collect, firstNumber, gone, OBLIGING, PRINT, PRINTED } from './support.js';

/** What holds for every way to start a process. `start` takes a shell script. */
export function testChild(name, start) {
  test(`${name}: the exact bytes`, async () => {
    assert.deepEqual(await collect(Catcher.from(start(PRINT))), { bytes: PRINTED });
  });

  test(`${name}: much output through a small window, beside much stderr`, async () => {
    const script = 'head -c 300000 /dev/zero >&2; seq 200000';
    const output = Catcher.from(start(script), { retain: 'unread', whenFull: 'wait', maxBytes: 65536 });
    const { bytes, error } = await collect(output);
    assert.ifError(error);
    assert.ok(`${bytes}` === Array.from({ length: 200_000 }, (_, i) => `${i + 1}\n`).join(''));
  });

  test(`${name}: a failure comes after the bytes`, async () => {
    const { bytes, error } = await collect(Catcher.from(start(`${PRINT}; echo why >&2; exit 3`)));
    assert.deepEqual(
      [bytes, error.code, error.exitCode, error.stderr],
      [PRINTED, 'ERR_SOURCE_FAILED', 3, 'why\n'],
    );
  });

  test(`${name}: exitCodes allows a code, and never a signal`, async () => {
    assert.equal(await Catcher.from(start('echo a; exit 1'), { exitCodes: [1] }).load(), 2);
    const killed = Catcher.from(start('kill -9 $$'), { exitCodes: 'any' });
    await assert.rejects(killed.load(), { exitCode: null, signal: 'SIGKILL' });
  });

  test(`${name}: drainTimeout leaves a descendant, and loses nothing`, async () => {
    const options = { drainTimeout: 0, retain: 'unread', whenFull: 'wait', maxBytes: 1024 };
    const cursor = Catcher.from(start('sleep 100 & echo $!; head -c 50000 /dev/zero'), options).cursor();
    const pid = Number(await cursor.readUntil('\n'));
    await setTimeout(150);
    const { bytes, error } = await collect(cursor);
    process.kill(pid);
    assert.deepEqual([bytes.length, error], [50_000, undefined]);
  });

  test(`${name}: close() stops it`, async () => {
    const output = Catcher.from(start(OBLIGING));
    const pid = await firstNumber(output);
    output.close();
    await gone(pid);
  });
}

export function testExeca(name, execa) {
  const start = (script, options) => execa('sh', ['-c', script], options);
  testChild(name, start);

  test(`${name}: its options for text do not touch the bytes, and its own result is whole`, async () => {
    for (const options of [{ lines: true }, { buffer: false }, { all: true }])
      assert.deepEqual(await collect(Catcher.from(start(PRINT, options))), { bytes: PRINTED });
    const run = start('seq 3');
    const output = Catcher.from(run);
    assert.deepEqual([(await run).stdout, await output.cursor().text()], ['1\n2\n3', '1\n2\n3\n']);
  });

  test(`${name}: a run that it cuts off never ends cleanly`, async () => {
    for (const reject of [true, false]) {
      const stop = new AbortController();
      const output = Catcher.from(start(OBLIGING, { cancelSignal: stop.signal, reject }), {
        exitCodes: 'any',
      });
      await firstNumber(output);
      stop.abort();
      assert.equal((await collect(output)).error.cause.isCanceled, true);
      await assert.rejects(Catcher.from(start(OBLIGING, { timeout: 100, reject })).load());
      await assert.rejects(Catcher.from(start('seq 1000000', { maxBuffer: 10, reject })).load());
    }
  });

  test(`${name}: a failed start is the stream's failure`, async () => {
    await assert.rejects(Catcher.from(execa('bytecatcher-no-such-command')).load(), { code: 'ENOENT' });
  });

  test(`${name}: its result and its pipelines never give lines without their ends`, async () => {
    const result = await start('seq 3');
    assert.throws(() => Catcher.from(result), /without awaiting it/);
    const piped = () => start('seq 3').pipe('cat');
    await assert.rejects(async () => Catcher.from(piped()).load(), TypeError);
  });
}
