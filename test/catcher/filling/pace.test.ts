import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern, pieces } from '../../support/bytes.js';
import { isPending } from '../../support/steps.js';
import { endless, KiB, MiB, runNode } from '../support.js';

describe('read-ahead', () => {
  async function aheadAfter(length, options, shared) {
    const source = endless(16 * KiB);
    using catcher = Catcher.from(source, options);
    const cursor = catcher.cursor();
    if (shared) catcher.release(catcher.share());
    while (cursor.position < length || cursor.available > 0) {
      await cursor.readChunk();
      if (cursor.position >= length && cursor.available === 0) break;
    }
    while (await pullsMore(source));
    return source.pulled - cursor.position;
  }

  async function pullsMore(source) {
    const { pulled } = source;
    await isPending(new Promise(() => {}));
    return source.pulled > pulled;
  }

  test('is 64 KiB at first, and grows with what was read up to a limit', async () => {
    expect(await aheadAfter(1)).toBe(64 * KiB);
    expect(await aheadAfter(32 * MiB)).toBe(MiB);
    expect(await aheadAfter(8 * MiB, undefined, true)).toBe(4 * MiB);
  });

  test('stays as it was given', async () => {
    expect(await aheadAfter(8 * MiB, { readAhead: 64 * KiB }, true)).toBe(64 * KiB);
  });
});

test('a burst of small writes reaches a loop in batches, and its last bytes before the event loop turns', async () => {
  const bytes = pattern(400 * KiB);
  const { catcher, writer } = Catcher.withWriter();
  const chunks = [];
  const reading = (async () => {
    for await (const chunk of catcher) chunks.push(chunk);
  })();
  for (const piece of pieces(bytes, 64)) await writer.write(piece);
  await new Promise(setImmediate);
  expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
  expect(chunks.length).toBeLessThan(bytes.length / 64 / 2);
  await Promise.all([writer.end(), reading]);
});

test('a grace period that nobody waits on does not keep the process alive', () => {
  const program = `const options = { whenFull: 'wait', maxBytes: 8, gracePeriod: 3_600_000, readAhead: Infinity };
    globalThis.kept = Catcher.from([pattern(30)], options).cursor();
    console.log((await kept.readExactly(3)).length);`;
  expect(runNode(program)).toBe('3');
});
