import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import streams from 'readable-stream';

describe('a stream of readable-stream 2', () => {
  test('is read whole, and no further ahead than is asked', async () => {
    let pushed = 0;
    const source = new streams.Readable({
      read() {
        this.push(pushed < 500 ? Buffer.alloc(8192, pushed++) : null);
      },
    });
    const catcher = Catcher.from(source);
    await catcher.readAt(0, 1);
    await setImmediate();
    assert.ok(pushed < 50, `${pushed} chunks were pulled`);
    const expected = Buffer.concat(Array.from({ length: 500 }, (_, i) => Buffer.alloc(8192, i)));
    assert.ok(expected.equals(await catcher.cursor().bytes()));
  });

  test('gives cursors its bytes and then its error', async () => {
    const source = new streams.PassThrough();
    const cursor = Catcher.from(source).cursor();
    source.write('so far');
    assert.equal(`${await cursor.readChunk()}`, 'so far');
    source.destroy(new Error('broken'));
    await assert.rejects(cursor.readChunk(), /broken/);
  });

  test('is destroyed by close()', () => {
    const source = new streams.PassThrough();
    Catcher.from(source).close();
    assert.equal(source.destroyed, true);
  });
});
