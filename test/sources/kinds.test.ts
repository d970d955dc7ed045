import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openAsBlob, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { Catcher } from 'bytecatcher';
import { describe, expect, test, vi } from 'vitest';
import { collect, pattern } from '../support/bytes.js';
import { until } from '../support/steps.js';

const HERE = new URL(import.meta.url);
const textOf = (source, options?) => Catcher.from(source, options).cursor().text();

/** Memory that holds `<abcdefgh>`, with the letters at offset 8. */
const memory = () => Uint8Array.from(Buffer.from('       <abcdefgh>')).buffer;
const BINARY = {
  ArrayBuffer: () => memory().slice(8, 16),
  SharedArrayBuffer: () => {
    const shared = new SharedArrayBuffer(8);
    Buffer.from(shared).write('abcdefgh');
    return shared;
  },
  Uint16Array: () => new Uint16Array(memory(), 8, 4),
  BigInt64Array: () => new BigInt64Array(memory(), 8, 1),
  DataView: () => new DataView(memory(), 8, 8),
  "another realm's ArrayBuffer": () =>
    runInNewContext('Uint8Array.from("abcdefgh", (c) => c.charCodeAt()).buffer'),
};

function detach(data) {
  const buffer = data.buffer ?? data;
  structuredClone(buffer, { transfer: [buffer] });
  return data;
}

describe('binary data', () => {
  test.each(Object.entries(BINARY))(
    '%s is a source, a chunk, a part of a batch and an output',
    async (_, make) => {
      expect(await textOf(make())).toBe('abcdefgh');
      expect(await textOf([make(), ['-', make()], []])).toBe('abcdefgh-abcdefgh');
      expect(await textOf(Readable.from([[make(), '!']]))).toBe('abcdefgh!');
      const transform = { transform: (_, emit) => emit([make(), '?']) };
      expect(await textOf(['x'], { transform })).toBe('abcdefgh?');
    },
  );

  test.each([[[1, 2]], [[['a']]], [[null]]])('the batch %j is refused', async (batch) => {
    await expect(textOf([batch])).rejects.toThrow(/A chunk from the source must be/);
  });

  test.each(['ArrayBuffer', 'Uint16Array', 'DataView', 'Uint8Array'])(
    'a detached %s is an error',
    async (kind) => {
      const make = BINARY[kind] ?? (() => new Uint8Array(8));
      expect(() => Catcher.from(detach(make()))).toThrow(/detached/);
      const { bytes, error } = await collect(Catcher.from(['a', detach(make()), 'b']));
      expect([`${bytes}`, error.message]).toEqual(['a', expect.stringMatching(/detached/)]);
      const late = make();
      const catcher = Catcher.from(late);
      detach(late);
      await expect(catcher.load()).rejects.toThrow(/detached/);
    },
  );

  test("so is one that is detached in a stream's buffer, or whose memory has shrunk", async () => {
    const chunk = new Uint8Array(8);
    const stream = new PassThrough();
    stream.write('a');
    stream.end(chunk);
    detach(chunk);
    await expect(textOf(stream)).rejects.toThrow(/detached/);
    const resizable = new ArrayBuffer(8, { maxByteLength: 8 });
    const view = new Uint8Array(resizable, 0, 8);
    resizable.resize(4);
    await expect(textOf([view])).rejects.toThrow(/detached/);
  });
});

describe('a body or a blob', () => {
  test.each([
    ['Response', () => new Response('abc'), 'abc'],
    ['Response with no body', () => new Response(null, { status: 204 }), ''],
    ['Request', () => new Request('http://localhost', { method: 'POST', body: 'abc' }), 'abc'],
    ['GET Request', () => new Request('http://localhost'), ''],
    [
      'body that is a Node stream',
      () => ({ bodyUsed: false, arrayBuffer() {}, body: Readable.from('abc') }),
      'abc',
    ],
    [
      'body with no stream',
      () => ({ bodyUsed: false, arrayBuffer: async () => BINARY.ArrayBuffer() }),
      'abcdefgh',
    ],
    ['Blob', () => new Blob(['', 'a', new Blob([]), 'bc', '']), 'abc'],
    ['empty Blob', () => new Blob([]), ''],
    ['File', () => new File(['abc'], 'name'), 'abc'],
    ['Blob of a file', () => openAsBlob(HERE), readFileSync(HERE, 'utf8')],
  ])('%s', async (_, make, text) => {
    expect(await textOf(make())).toBe(text);
  });

  test('a body that is read or locked is refused, and a refused call leaves it unread', async () => {
    const response = new Response('abc');
    expect(() => Catcher.from(response, { maxBytes: -1 })).toThrow(RangeError);
    const reader = response.body.getReader();
    expect(() => Catcher.from(response)).toThrow(/locked/);
    reader.releaseLock();
    expect(await response.text()).toBe('abc');
    expect(() => Catcher.from(response)).toThrow(/already read/);
  });

  test('closing cancels a body', () => {
    const cancel = vi.fn();
    Catcher.from(new Response(new ReadableStream({ cancel }))).close();
    expect(cancel).toHaveBeenCalledOnce();
  });
});

describe('a FileHandle', () => {
  test('is read from its position on, and closed at the end', async () => {
    const handle = await open(HERE);
    await handle.read(Buffer.alloc(7), 0, 7, null);
    expect(await textOf(handle)).toBe(readFileSync(HERE, 'utf8').slice(7));
    expect(handle.fd).toBe(-1);
    expect(() => Catcher.from(handle)).toThrow(TypeError);
  });

  test('is closed by close(), and by a failure', async () => {
    const unread = await open(HERE);
    Catcher.from(unread).close();
    const folder = await open(new URL('.', HERE));
    await expect(textOf(folder)).rejects.toMatchObject({ code: 'EISDIR' });
    await until(() => unread.fd === -1 && folder.fd === -1);
  });

  test('that its user closes early is a failure, not an end', async () => {
    const handle = await open(HERE);
    const catcher = Catcher.from(handle);
    await handle.close();
    await expect(catcher.load()).rejects.toMatchObject({ code: 'ERR_STREAM_PREMATURE_CLOSE' });
  });
});

describe('a promise', () => {
  test('of a source that reuses its buffer', async () => {
    function* reusing() {
      const buffer = Buffer.alloc(20_000);
      for (const start of [0, 20_000]) yield buffer.fill(pattern(20_000, start));
    }
    const catcher = Catcher.from(Promise.resolve(reusing()));
    await catcher.load();
    expect(pattern(40_000).equals(await catcher.cursor().bytes())).toBe(true);
  });

  test('of a child, which is read without demand and has its exit checked', async () => {
    const child = spawn(process.execPath, ['-e', 'console.log("a"); process.exitCode = 3']);
    const catcher = Catcher.from(Promise.resolve(child), { exitCodes: [3] });
    await once(child, 'close');
    await until(() => catcher.ended);
    expect(await catcher.cursor().text()).toBe('a\n');
  });

  test('that rejects, or brings no source, fails the stream, read or not', async () => {
    const error = new Error('broken');
    const rejected = Catcher.from(Promise.reject(error));
    const text = Catcher.from(Promise.resolve('text'));
    await setImmediate();
    await expect(rejected.load()).rejects.toBe(error);
    await expect(text.load()).rejects.toThrow(/Buffer\.from/);
  });

  test('has a source that arrives after close() cancelled', async () => {
    const stream = new PassThrough();
    Catcher.from(setImmediate(stream)).close();
    await once(stream, 'close');
    expect(stream.destroyed).toBe(true);
  });
});
