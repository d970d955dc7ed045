import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { pattern } from '../support/bytes.js';
import { collectUntil, thrown } from '../support/steps.js';
import { countDescriptors, has } from '../support/system.js';
import { code, KiB, MiB, runNode, tempDirectory } from './support.js';

test.runIf(has.sparseFiles())('what cannot fit in a Buffer is refused before any of it is read', async () => {
  const path = join(tempDirectory(), 'sparse');
  writeFileSync(path, '');
  truncateSync(path, 2 ** 40);
  using catcher = await Catcher.open(path);
  await expect(catcher.cursor().bytes()).rejects.toMatchObject(code('ERR_TOO_LONG'));
  await expect(catcher.readAt(0, 2 ** 40)).rejects.toMatchObject(code('ERR_TOO_LONG'));
});

test('a small view does not keep the large buffer under it', async () => {
  const buffers = [];
  function* heads() {
    for (let i = 0; i < 4; i++) {
      const large = Buffer.alloc(MiB, i);
      buffers.push(new WeakRef(large.buffer));
      yield large.subarray(0, 16 * KiB);
    }
  }
  const catcher = Catcher.from(Readable.from(heads()));
  await catcher.load();
  await collectUntil(() => buffers.slice(0, -1).every((buffer) => !buffer.deref()));
  expect([...(await catcher.readAt(16 * KiB - 1, 2))]).toEqual([0, 1]);
});

test('a cursor that is kept does not keep the bytes of a closed catcher', async () => {
  const catcher = Catcher.from(pattern(MiB));
  const cursor = catcher.cursor();
  await catcher.load();
  const memory = new WeakRef((await cursor.clone().readChunk()).buffer);
  for (let i = 0; i < 3; i++) await cursor.readExactly(100);
  catcher.close();
  await collectUntil(() => !memory.deref());
  expect(cursor.position).toBe(300);
});

test('a source that throws as it is taken over leaves no file open', () => {
  const closed = Catcher.from(['a']);
  closed.close();
  const file = join(tempDirectory(), 'output');
  const before = countDescriptors();
  expect(thrown(() => Catcher.from(closed, { file }))).toMatchObject(code('ERR_CLOSED'));
  expect(countDescriptors()).toBe(before);
});

describe('shared catchers', () => {
  test.each([
    ['before', 'await catcher.load(); await ask(catcher.share());'],
    ['after', 'await ask(catcher.share()); await catcher.load();'],
  ])('that were filled %s a worker attached, and that it never read, do not pile up there', (_, fill) => {
    const inWorker = `const { Catcher } = require('bytecatcher');
      const { parentPort } = require('node:worker_threads');
      let catcher;
      parentPort.on('message', (handle) => {
        if (handle) catcher = Catcher.attach(handle);
        else catcher.close();
        parentPort.postMessage(0);
      });`;
    const program = `const { Worker } = await import('node:worker_threads');
      const worker = new Worker(${JSON.stringify(inWorker)}, { eval: true, execArgv: [] });
      const ask = (message) => new Promise((answer) => worker.once('message', answer).postMessage(message));
      const bytes = Buffer.alloc(8 << 20, 1);
      for (let i = 0; i < 90; i++) {
        const catcher = Catcher.from(bytes);
        ${fill}
        await ask(null);
        catcher.close();
      }
      await worker.terminate();
      console.log(process.resourceUsage().maxRSS >> 10);`;
    expect(Number(runNode(program))).toBeLessThan(500);
  });

  test('that are closed do not pile up', () => {
    const program = `for (let i = 0; i < 3000; i++) {
        const catcher = Catcher.from([Buffer.alloc(400_000, 1)]);
        catcher.share();
        await catcher.load();
        catcher.close();
        await new Promise(setImmediate);
      }
      console.log(process.resourceUsage().maxRSS >> 10);`;
    expect(Number(runNode(program))).toBeLessThan(400);
  });

  test.runIf(has.file('/proc/sys/vm/max_map_count'))(
    'are refused before the system runs out of mappings',
    () => {
      const program = `const open = [];
      try {
        while (open.length < 20_000) open[open.push(Catcher.from(['a'])) - 1].share();
      } catch (error) {
        if (error.code !== 'ERR_FULL') throw error;
      }
      console.log(open.length);`;
      expect(Number(runNode(program))).toBeGreaterThan(1000);
    },
  );

  test.runIf(has.ulimit('-v 3500000'))('of a file reserve no room for its bytes', () => {
    const program = `console.log((await Catcher.open('package.json')).share().bytecatcher);`;
    expect(runNode(program, 'ulimit -v 3500000')).toBe('Catcher');
  });
});

describe('memory that is detached', () => {
  /** What Node 20 does to a chunk that is given to a web byte stream, whatever its mark. */
  function detach(chunk) {
    try {
      new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(chunk) });
    } catch {}
    return chunk.length === 0;
  }

  test.each([
    ['read', (cursor) => cursor.read(Buffer.alloc(8))],
    ['readExactly', (cursor) => cursor.readExactly(8)],
    ['a long readExactly', (cursor) => cursor.readExactly(80)],
    ['readChunk', (cursor) => cursor.readChunk()],
    ['bytes', (cursor) => cursor.bytes()],
    ['text', (cursor) => cursor.text()],
  ])('is an error for %s, never zeros', async (_, read) => {
    const catcher = Catcher.from(['x'.repeat(200)]);
    const cursor = catcher.cursor();
    for (let i = 0; i < 2; i++) await cursor.readExactly(1);
    if (detach(await catcher.cursor().readChunk()))
      await expect(read(cursor)).rejects.toMatchObject(code('ERR_STORAGE'));
    else expect(await cursor.text()).toBe('x'.repeat(198));
  });

  test("by WebAssembly's grow() gives the bytes or an error", async () => {
    const memory = new WebAssembly.Memory({ initial: 1 });
    const catcher = Catcher.from(new Uint8Array(memory.buffer, 0, 32 * KiB).fill(7));
    await catcher.load();
    memory.grow(1);
    const read = () => {
      throw { code: catcher.readAtSync(0, 2).join() };
    };
    expect(['7,7', 'ERR_STORAGE']).toContain(thrown(read).code);
  });
});
