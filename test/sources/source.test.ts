import { once } from 'node:events';
import { OutgoingMessage } from 'node:http';
import { createInterface } from 'node:readline';
import { PassThrough, Readable, Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { prepareSource } from '../../src/sources/source.js';
import { thrown } from '../support/steps.js';
import { drive, spied } from './drive.js';

describe('bad input', () => {
  test.each([
    ['text', /'text'.*Buffer\.from/],
    [undefined, /is undefined/],
    [null, /is null/],
    [7, /is 7/],
    [{}, /is \{\}/],
    [new Map([['a', 'b']]), /new Response\(form\)/],
    [new URLSearchParams('a=b'), /new Response\(form\)/],
    [new FormData(), /new Response\(form\)/],
    [new Headers(), /new Response\(form\)/],
    [createInterface({ input: new PassThrough() }), /Pass its input/],
    [new Writable(), /only be written to/],
    [new OutgoingMessage(), /only be written to/],
    [new TransformStream(), /Pass its readable/],
    [{ body: new PassThrough() }, /Pass its body/],
    [async function* () {}, /Call the generator function/],
    [new PassThrough().destroy(), /is destroyed/],
  ])('case %# is a TypeError that names the cause', (source, message) => {
    const error = thrown(() => prepareSource(source));
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toMatch(message);
  });

  test('a stream that was read already', async () => {
    const stream = Readable.from(['a']).resume();
    await once(stream, 'end');
    expect(() => prepareSource(stream)).toThrow(/already ended/);
    const web = new Blob(['a']).stream();
    await web.pipeTo(new WritableStream());
    expect(() => prepareSource(web)).toThrow(/already read/);
  });

  test.each([
    ['Node stream', () => new PassThrough()],
    ['web stream', () => new ReadableStream()],
    ['generator', async function* () {}],
  ])('a %s can be checked twice, but opened once', (_, make) => {
    const source = make();
    expect(prepareSource(source).eager).toBe(false);
    drive(source);
    expect(() => prepareSource(source)).toThrow(/another catcher/);
  });
});

describe('bytes and iterables', () => {
  test('a Uint8Array is one chunk, not copied', () => {
    const bytes = new Uint8Array(5);
    const feed = drive(bytes);
    expect(feed.pull()).toBe(bytes);
    expect(feed.pull()).toBe(null);
    expect(drive(new Uint8Array(0)).pull()).toBe(null);
  });

  test('an array is synchronous, and can be read again', () => {
    const chunks = ['a', '', Buffer.from('b')];
    expect([drive(chunks).textSync(), drive(chunks).textSync()]).toEqual(['ab', 'ab']);
  });

  test('strings give the same bytes wherever they are cut', async () => {
    const text = 'a😀\ud83d😀\ude00é\ud83d';
    expect(await drive(text.split('')).rest()).toEqual({ bytes: Buffer.from(text) });
    expect(drive(['\ud83d', Buffer.from('b')]).textSync()).toBe('\ufffdb');
  });

  test('an async iterable is asked once, however often the feed is pulled', async () => {
    const next = vi.fn(async () => ({ value: 'a' }));
    const feed = drive({ [Symbol.asyncIterator]: () => ({ next }) });
    expect(next).toHaveBeenCalledTimes(0);
    expect([feed.pull(), feed.pull()]).toEqual([undefined, undefined]);
    expect(`${await feed.next()}`).toBe('a');
    await setImmediate();
    expect(next).toHaveBeenCalledTimes(1);
  });

  test.each([undefined, null, 0, new Error('broken')])('a thrown %s comes after the data', async (error) => {
    function* chunks() {
      yield 'a';
      throw error;
    }
    async function* later() {
      yield* chunks();
    }
    expect(await drive(chunks()).text()).toStrictEqual({ text: 'a', error });
    expect(await drive(later()).text()).toStrictEqual({ text: 'a', error });
  });

  test('a chunk that is not bytes is named, and stops the iterator', async () => {
    const source = spied(['a', 42]);
    const { text, error } = await drive(source).text();
    expect([text, error.name, source.returns]).toEqual(['a', 'TypeError', 1]);
    expect(error.message).toContain('42');
  });

  test('an iterator that breaks the protocol fails the stream', async () => {
    const { error } = await drive({ [Symbol.asyncIterator]: () => ({ next: async () => {} }) }).rest();
    expect(error.message).toMatch(/next\(\) must be/);
  });

  test('cancel calls return, and survives its failure', async () => {
    const stop = vi.fn(() => Promise.reject(new Error('late')));
    drive({ [Symbol.asyncIterator]: () => ({ next() {}, return: stop }) }).cancel();
    await setImmediate();
    expect(stop).toHaveBeenCalledTimes(1);
  });

  test('a generator that cancels its own feed is still cleaned up', async () => {
    const cleanUp = vi.fn();
    function* chunks() {
      try {
        feed.cancel();
        yield 'a';
      } finally {
        cleanUp();
      }
    }
    const feed = drive(chunks());
    await feed.rest();
    expect(cleanUp).toHaveBeenCalledTimes(1);
  });
});

describe('a web stream', () => {
  test('is read on demand, and cancelled with the reason', async () => {
    const pull = vi.fn((controller) => controller.enqueue('a'));
    const cancel = vi.fn();
    const feed = drive(new ReadableStream({ pull, cancel }, { highWaterMark: 0 }));
    await feed.next();
    await setImmediate();
    expect(pull).toHaveBeenCalledTimes(1);
    const reason = new Error('enough');
    feed.cancel(reason);
    expect(cancel.mock.calls).toEqual([[reason]]);
  });

  test('may be a body, or empty, or have failed already', async () => {
    const error = new Error('broken');
    expect(await drive(new Response('body').body).text()).toEqual({ text: 'body' });
    expect(await drive(new ReadableStream({ start: (c) => c.close() })).text()).toEqual({ text: '' });
    expect((await drive(new ReadableStream({ start: (c) => c.error(error) })).rest()).error).toBe(error);
  });
});

describe('a function', () => {
  const counting = () => {
    let calls = 0;
    return (into) => (++calls > 3 ? 0 : into.fill(48 + calls) && calls);
  };

  test('fills the space, sync or async', async () => {
    expect(drive(counting()).textSync()).toBe('122333');
    const fill = counting();
    expect(await drive(async (into) => fill(into)).text()).toEqual({ text: '122333' });
  });

  test.each([
    [Number.NaN, RangeError],
    [-1, RangeError],
    [0.5, RangeError],
    [1001, RangeError],
    ['1', TypeError],
    [undefined, TypeError],
  ])('may not return %s', async (count, kind) => {
    for (const fill of [() => count, async () => count]) {
      const { error } = await drive(fill).rest();
      expect(error).toBeInstanceOf(kind);
      expect(error.message).toMatch(new RegExp(`from 1 to 1000.*${count}`));
    }
  });
});
