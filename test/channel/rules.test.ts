import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { collectUntil, isPending, thrown, until } from '../support/steps.js';
import { inWorker } from '../support/threads.js';
import { kinds } from './kinds.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const one = Buffer.from('one');
const code = (code) => ({ name: 'CatcherError', code });

describe.each(Object.keys(kinds))('%s', (name) => {
  const kind = kinds[name];
  const { Class, read, readSync, write } = kind;
  const create = (options = {}, readers = 2) =>
    Class.create({ ...kind.sizing(readers), maxItemBytes: 64, ...options });
  const open = (options = {}) => {
    const buffer = create(options);
    return { buffer, writer: kind.writer(buffer), reader: kind.reader(buffer) };
  };
  const pass = ({ writer, reader }, item) => {
    const pending = read(reader);
    expect(write(writer, item)).toBe(true);
    return pending;
  };

  test('new says what to use instead', () => {
    expect(() => new Class({ maxItemBytes: 64 })).toThrow(`Use ${name}.create or ${name}.attach, not new.`);
  });

  describe('items', () => {
    test.each([0, 1, 17, 300, 1000])('%i bytes arrive as a Buffer', async (length) => {
      const item = Uint8Array.from({ length: length + 3 }, (_, index) => index).subarray(3);
      expect(await pass(open({ maxItemBytes: 1000 }), item)).toEqual(Buffer.from(item));
    });

    test('structured values arrive, falsy ones too, and never change afterwards', async () => {
      const sides = open({ codec: 'structured' });
      const values = [
        { bytes: Buffer.from('abc') },
        0,
        '',
        false,
        new Map([[1n, new Date(5)]]),
        [null],
        1,
        2,
      ];
      const received = [];
      for (const value of values) received.push(await pass(sides, value));
      expect(received).toEqual(values);
    });

    test.each([
      ['bytes', 'text', TypeError, /structured.*Uint8Array.*'text'/],
      ['bytes', null, TypeError, /Uint8Array/],
      ['bytes', new Uint16Array(1), TypeError, /Uint8Array/],
      ['bytes', Buffer.alloc(65), Error, /65 bytes.*maxItemBytes is 64/],
      ['structured', null, TypeError, /null/],
      ['structured', undefined, TypeError, /undefined/],
      ['structured', { run() {} }, TypeError, /v8.serialize.*could not be cloned/s],
      ['structured', 'x'.repeat(64), Error, /maxItemBytes is 64/],
    ])('a bad item is refused and changes nothing: %s %#', async (codec, item, type, message) => {
      const { writer, reader } = open({ codec });
      const pending = read(reader);
      const error = thrown(() => write(writer, item));
      expect(error).toBeInstanceOf(type);
      expect(error.message).toMatch(message);
      if (type === Error) expect(error).toMatchObject({ code: 'ERR_TOO_LONG', limit: 64 });
      write(writer, one);
      expect(await pending).toEqual(one);
    });
  });

  describe('misuse', () => {
    test('bad options are named', async () => {
      expect(() => Class.create()).toThrow(/maxItemBytes must be/);
      expect(() => create({ maxItemBytes: 0 })).toThrow(RangeError);
      expect(() => create({ codec: 'json' })).toThrow(/codec must be one of 'bytes', 'structured'/);
      expect(() => create({ size: 1 })).toThrow(/Unknown option 'size'/);
      expect(() => create({}, 0)).toThrow(RangeError);
      expect(() => create({ maxItemBytes: 2 ** 30 }, 8)).toThrow(/Lower \w+ or maxItemBytes/);
      const { reader } = open();
      await expect(read(reader, { timeout: 1 })).rejects.toThrow(/Unknown option 'timeout'/);
      expect(() => readSync(reader, { timeout: -1 })).toThrow(RangeError);
    });

    test('only a handle of this kind attaches, and only one of this buffer is released', () => {
      const other = kinds[name === 'Latest' ? 'Handoff' : 'Latest'];
      const foreign = other.Class.create({ ...other.sizing(1), maxItemBytes: 1 }).share();
      expect(() => Class.attach(foreign)).toThrow(`must come from a ${name}`);
      expect(() => Class.attach({})).toThrow(TypeError);
      expect(() => Class.attach(JSON.parse(JSON.stringify(create().share())))).toThrow(/shared memory/);
      expect(() => create().release(create().share())).toThrow(/another one/);
    });

    test('a second writer is refused, and the first goes on', async () => {
      const sides = open();
      expect(() => kind.writer(sides.buffer)).toThrow(/already has a/);
      expect(() => kind.writer(Class.attach(sides.buffer.share()))).toThrow(TypeError);
      expect(await pass(sides, one)).toEqual(one);
    });

    test('a reader past the limit is refused until one closes or is collected', async () => {
      const buffer = create({}, 1);
      const first = kind.reader(buffer);
      expect(thrown(() => kind.reader(buffer))).toMatchObject({ code: 'ERR_TOO_MANY_READERS', limit: 1 });
      first[Symbol.dispose]();
      (() => void kind.reader(buffer))();
      await collectUntil(() => {
        try {
          return kind.reader(buffer);
        } catch {
          return false;
        }
      });
    });
  });

  describe('ending', () => {
    test('the end comes after the data, to every reader, and stops the writer', async () => {
      const { buffer, writer, reader } = open();
      const reads = [read(reader), read(reader), read(reader)];
      write(writer, one);
      expect(buffer.ended).toBe(false);
      await writer.end();
      await writer.end();
      writer[Symbol.dispose]();
      buffer.abort(new Error('too late'));
      expect(await Promise.all(reads)).toEqual([one, null, null]);
      expect(readSync(reader)).toBe(null);
      expect(buffer.ended).toBe(true);
      expect(thrown(() => write(writer, one))).toMatchObject(code('ERR_CLOSED'));
      expect(thrown(() => kind.writer(buffer))).toMatchObject(code('ERR_CLOSED'));
    });

    test.each(['writer', 'buffer'])("the %s's abort gives the data, then the very error", async (who) => {
      const sides = open();
      const reason = new Error('broken');
      const first = pass(sides, one);
      sides[who].abort(reason);
      expect(await first).toEqual(one);
      await expect(read(sides.reader)).rejects.toBe(reason);
      expect(thrown(() => write(sides.writer, one))).toBe(reason);
      await expect(sides.writer.end()).rejects.toBe(reason);
    });

    test.each([undefined, null, 0])('an abort with %s is no clean end', async (reason) => {
      const { writer, reader } = open();
      writer.abort(reason);
      await expect(read(reader)).rejects.toMatchObject(code('ERR_SOURCE_FAILED'));
    });

    test('a disposed writer fails the stream', async () => {
      const { writer, reader } = open();
      const pending = read(reader);
      writer[Symbol.dispose]();
      await expect(pending).rejects.toMatchObject(code('ERR_SOURCE_FAILED'));
      expect(thrown(() => write(writer, one))).toMatchObject(code('ERR_CLOSED'));
    });

    test('a collected writer fails the stream, and a waiting reader is not collected', async () => {
      const buffer = create();
      const failure = read(kind.reader(buffer)).catch((error) => error);
      (() => void kind.writer(buffer))();
      await collectUntil(() => buffer.ended);
      expect(await failure).toMatchObject(code('ERR_SOURCE_FAILED'));
    });
  });

  describe('calls', () => {
    test('an aborted read consumes nothing, and leaves the calls behind it waiting', async () => {
      const { writer, reader } = open();
      await expect(read(reader, { signal: AbortSignal.abort('early') })).rejects.toBe('early');
      const controller = new AbortController();
      const aborted = read(reader, { signal: controller.signal });
      const behind = read(reader);
      controller.abort('stop');
      await expect(aborted).rejects.toBe('stop');
      expect(await isPending(behind)).toBe(true);
      write(writer, one);
      expect(await behind).toEqual(one);
    });

    test('overlapping reads settle in call order, and a sync read cannot pass them', async () => {
      const { writer, reader } = open();
      const reads = [read(reader), read(reader), read(reader)];
      expect(thrown(() => readSync(reader))).toMatchObject(code('ERR_WOULD_BLOCK'));
      for (const [index, pending] of reads.entries()) {
        expect(await isPending(pending)).toBe(true);
        write(writer, Buffer.of(index));
        await pending;
      }
      expect(await Promise.all(reads)).toEqual([Buffer.of(0), Buffer.of(1), Buffer.of(2)]);
    });

    test('a sync read throws if only this thread could write, and otherwise times out', async () => {
      const buffer = create();
      const reader = kind.reader(buffer);
      expect(thrown(() => readSync(reader))).toMatchObject(code('ERR_WOULD_BLOCK'));
      const handle = buffer.share();
      expect(thrown(() => readSync(reader, { timeout: 2 }))).toMatchObject(code('ERR_TIMEOUT'));
      const writer = kind.writer(Class.attach(handle));
      expect(thrown(() => readSync(reader))).toMatchObject(code('ERR_WOULD_BLOCK'));
      expect(await pass({ writer, reader }, one)).toEqual(one);
    });

    test("an iterator's return does not queue, and closes the reader", async () => {
      const { writer, reader } = open();
      const iterator = reader[Symbol.asyncIterator]();
      const first = iterator.next();
      write(writer, one);
      expect((await first).done).toBe(false);
      const second = iterator.next();
      await iterator.return();
      expect((await second).done).toBe(true);
      await expect(read(reader)).rejects.toMatchObject(code('ERR_CLOSED'));
    });

    test('an iterator throws the failure', async () => {
      const { writer, reader } = open();
      writer.abort(new Error('broken'));
      await expect(reader[Symbol.asyncIterator]().next()).rejects.toThrow('broken');
    });
  });

  describe('closing', () => {
    test('closing a reader rejects its calls and no others', async () => {
      const { buffer, writer, reader } = open();
      const other = kind.reader(buffer);
      const pending = read(other);
      other.close();
      other.close();
      await expect(pending).rejects.toMatchObject(code('ERR_CLOSED'));
      expect(await pass({ writer, reader }, one)).toEqual(one);
    });

    test("the creator's close reaches every thread", async () => {
      const { buffer, writer, reader } = open();
      const handle = buffer.share();
      const { worker, result } = inWorker(JOBS, 'readOne', { handle, sync: true });
      await once(worker, 'message');
      const pending = read(reader);
      buffer[Symbol.dispose]();
      buffer.close();
      await expect(pending).rejects.toMatchObject(code('ERR_CLOSED'));
      expect(await result).toMatchObject(code('ERR_CLOSED'));
      for (const use of [
        () => write(writer, one),
        () => buffer.share(),
        () => kind.reader(Class.attach(handle)),
      ]) {
        expect(thrown(use)).toMatchObject(code('ERR_CLOSED'));
      }
    });

    test('closing an attached buffer leaves the rest', async () => {
      const sides = open();
      const attached = Class.attach(sides.buffer.share());
      const pending = read(kind.reader(attached));
      attached.close();
      await expect(pending).rejects.toMatchObject(code('ERR_CLOSED'));
      expect(() => kind.reader(sides.buffer)).not.toThrow();
      expect(await pass(sides, one)).toEqual(one);
    });

    test('a released reader that still runs is closed, and cannot disturb the next in its slot', async () => {
      const buffer = create({}, 1);
      const handle = buffer.share();
      const stale = kind.reader(Class.attach(handle));
      const pending = read(stale);
      buffer.release(handle);
      const sides = { writer: kind.writer(buffer), reader: kind.reader(buffer) };
      const value = pass(sides, one);
      await expect(pending).rejects.toThrow(/released/);
      stale.close();
      expect(await value).toEqual(one);
    });
  });

  describe('threads', () => {
    test.each([false, true])('a waiting worker stays for its item, then exits (sync: %s)', async (sync) => {
      const buffer = create();
      const writer = kind.writer(buffer);
      const { worker, result } = inWorker(JOBS, 'readOne', { handle: buffer.share(), sync });
      await once(worker, 'message');
      expect(await isPending(result)).toBe(true);
      await until(() => write(writer, one));
      expect(await result).toBe('one');
      await writer.end();
    });

    test.each([false, true])('a wait on its own thread keeps nothing alive (shared: %s)', async (share) => {
      expect(await inWorker(JOBS, 'waitOnItself', { name, share }).result).toBe('left');
    });

    test("another thread gets an error's name, message and code", async () => {
      const buffer = create();
      const { worker, result } = inWorker(JOBS, 'readOne', { handle: buffer.share() });
      await once(worker, 'message');
      buffer.abort(Object.assign(new RangeError('broken'), { code: 'E_MINE' }));
      expect(await result).toEqual({ name: 'RangeError', message: 'broken', code: 'E_MINE' });
    });

    test.each([false, true])('a worker that stops frees its reader (by a throw: %s)', async (fail) => {
      const buffer = create({}, 1);
      const { worker, result } = inWorker(JOBS, 'openReader', { handle: buffer.share(), fail });
      result.catch(() => {});
      await new Promise((resolve) => worker.once('exit', resolve));
      expect(() => kind.reader(buffer)).not.toThrow();
    });

    test('a terminated reader keeps its slot until its handle is released', async () => {
      const buffer = create({}, 1);
      const handle = buffer.share();
      const { worker } = inWorker(JOBS, 'readOne', { handle, sync: true });
      await once(worker, 'message');
      await worker.terminate();
      expect(thrown(() => kind.reader(buffer))).toMatchObject(code('ERR_TOO_MANY_READERS'));
      buffer.release(handle);
      buffer.release(handle);
      expect(await pass({ writer: kind.writer(buffer), reader: kind.reader(buffer) }, one)).toEqual(one);
    });

    test.each(['end', 'exit', 'throw', 'hang'])('a writer in a worker writes, then: %s', async (finish) => {
      const buffer = create();
      const reader = kind.reader(buffer);
      const handle = buffer.share();
      const { worker, result } = inWorker(JOBS, 'writeOne', { handle, finish });
      result.catch(() => {});
      expect(await read(reader)).toEqual(one);
      const last = read(reader);
      if (finish === 'hang') {
        await worker.terminate();
        expect(await isPending(last)).toBe(true);
        buffer.release(handle);
      }
      if (finish === 'end') expect(await last).toBe(null);
      else await expect(last).rejects.toMatchObject(code('ERR_SOURCE_FAILED'));
    });
  });
});
