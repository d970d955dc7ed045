import { getEventListeners } from 'node:events';
import { Ring } from 'bytecatcher/ring';
import { describe, expect, test } from 'vitest';
import { pattern } from '../support/bytes.js';
import { collectUntil, isPending, thrown } from '../support/steps.js';

function open(options, readerOptions?) {
  const ring = Ring.create(options);
  return { ring, writer: ring.writer(), reader: ring.reader(readerOptions) };
}

function take(reader, length = 100) {
  const into = Buffer.alloc(length);
  const items = reader.tryRead(into);
  return items === undefined ? undefined : [...into.subarray(0, items)];
}

const bytes = (...values) => Uint8Array.from(values);

describe('capacity and positions', () => {
  test.each([1, 7, 1000])('a ring of %i holds exactly that many, whatever the history', (capacity) => {
    const { ring, writer, reader } = open({ capacity, itemSize: 3 }, { history: capacity - 1 });
    expect(ring).toMatchObject({ capacity, itemSize: 3, readerCount: 1, ended: false });
    const into = Buffer.alloc(capacity * 3 + 5);
    for (let lap = 0; lap < 5; lap++) {
      const data = pattern(capacity * 3, lap);
      expect(writer.spaceAvailable).toBe(capacity);
      expect(writer.tryWrite(data)).toBe(true);
      expect(writer.tryWrite(bytes(1, 2, 3))).toBe(false);
      expect([writer.spaceAvailable, reader.available]).toEqual([0, capacity]);
      expect(reader.tryRead(into)).toBe(capacity);
      expect(into.subarray(0, data.length).equals(data)).toBe(true);
    }
  });

  test('with no reader the writer never waits, and a late reader starts at the oldest item or now', () => {
    const ring = Ring.create({ capacity: 3 });
    const writer = ring.writer();
    writer.writeSync(bytes(1, 2, 3, 4, 5, 6, 7));
    const oldest = ring.reader({ history: 2 });
    const now = ring.reader({ start: 'now' });
    expect([oldest.position, now.position]).toEqual([4, 7]);
    expect(writer.tryWrite(bytes(8))).toBe(false);
    expect([...oldest.tryPeek(1)]).toEqual([3, 4, 5]);
    expect(take(oldest)).toEqual([5, 6, 7]);
    expect(take(now)).toBeUndefined();
  });

  test('a reader that joins holds back a writer that had already seen room', () => {
    const { ring, writer, reader } = open({ capacity: 4 });
    writer.tryWrite(bytes(1, 2, 3, 4));
    take(reader);
    writer.tryWrite(bytes(5));
    const late = ring.reader();
    expect(writer.tryWrite(bytes(6))).toBe(false);
    expect(ring.reader().position).toBe(1);
    expect(take(late)).toEqual([2, 3, 4, 5]);
  });

  const STEP = 2 ** 16;
  const FAR = 2 ** 32 + 3 * STEP;
  const LARGE = { capacity: 2 ** 24 + 3, maxWindow: STEP };

  function skipAhead(writer, reader?) {
    while (writer.position < FAR) {
      writer.tryReserve(STEP).writeDoubleLE(writer.position);
      writer.commit(STEP);
      if (!reader) continue;
      if (reader.tryPeek(STEP).readDoubleLE() !== reader.position) throw new Error(`at ${reader.position}`);
      reader.consume(STEP);
    }
  }

  test('positions, tags, handles and backpressure stay right past 2^32', () => {
    const { ring, writer, reader } = open(LARGE);
    skipAhead(writer, reader);
    writer.tag(FAR, 'far', 1);
    writer.writeSync(bytes(1, 2, 3));
    expect([writer.position, reader.position, reader.available]).toEqual([FAR + 3, FAR, 3]);
    expect(writer.spaceAvailable).toBe(ring.capacity - 3);
    expect(reader.tags(FAR, FAR + 1)).toEqual([{ position: FAR, key: 'far', value: 1 }]);
    expect(take(reader)).toEqual([1, 2, 3]);
    expect(Ring.attach(ring.share()).reader().position).toBe(FAR + 3 - ring.capacity);
    expect(writer.tryWrite(bytes(4))).toBe(false);
  });

  test('a reader that is overtaken by more than 2^32 items learns its exact loss', () => {
    const { ring, writer, reader } = open({ ...LARGE, whenFull: 'drop-oldest' });
    skipAhead(writer);
    expect(thrown(() => take(reader))).toMatchObject({ code: 'ERR_OVERRUN', lost: FAR - ring.capacity });
    reader.consume(3);
    expect(reader.tryPeek(8).readDoubleLE()).toBe(FAR - 2 ** 24);
  });
});

describe('windows', () => {
  test('reserve and peek are contiguous views of the ring at every offset', () => {
    const options = { capacity: 7, itemSize: 2, maxWindow: 6 };
    const memory = new SharedArrayBuffer(Ring.bytesNeeded(options));
    const { writer, reader } = open({ ...options, memory }, { history: 1 });
    const stream = Buffer.concat([Buffer.alloc(2), pattern(400)]);
    for (let at = 0; at < 400; at += 10) {
      const window = writer.tryReserve(6);
      window.set(pattern(12, at));
      writer.commit(5);
      const peeked = reader.tryPeek(5);
      expect(window.buffer === memory && peeked.buffer === memory).toBe(true);
      expect([...peeked]).toEqual([...stream.subarray(at, at + 12)]);
      reader.consume(5);
    }
  });

  test('peek waits for all its items, is short at the end, and then null', async () => {
    const { writer, reader } = open({ capacity: 8 });
    const peek = reader.peek(3);
    writer.tryWrite(bytes(1, 2));
    expect(await isPending(peek)).toBe(true);
    writer.end();
    expect([...(await peek)]).toEqual([1, 2]);
    reader.consume(2);
    expect([reader.tryPeek(1), reader.peekSync(1), await reader.peek(1)]).toEqual([null, null, null]);
  });

  test('a waiting peek and a write that do not fit together do not deadlock', async () => {
    const { writer, reader } = open({ capacity: 6 }, { history: 1 });
    writer.tryWrite(bytes(1));
    take(reader);
    writer.tryWrite(bytes(2, 3, 4, 5));
    const write = writer.write(bytes(6, 7, 8, 9, 10, 11));
    expect(await isPending(write)).toBe(true);
    expect([...(await reader.peek(5))]).toEqual([1, 2, 3, 4, 5, 6]);
    await write;
    expect(writer.tryWrite(bytes(12))).toBe(false);
    expect(take(reader)).toEqual([2, 3, 4, 5, 6, 7, 8, 9, 10, 11]);
  });

  test('an aborted peek lets the writer go no further than capacity', async () => {
    const { writer, reader } = open({ capacity: 4 });
    writer.tryWrite(bytes(1, 2, 3));
    const abort = new AbortController();
    const peek = reader.peek(4, { signal: abort.signal });
    abort.abort('stop');
    await expect(peek).rejects.toBe('stop');
    expect(writer.tryWrite(bytes(4, 5))).toBe(false);
  });

  test("under 'drop-oldest', consume says that the peeked view was overwritten", () => {
    const { writer, reader } = open({ capacity: 4, whenFull: 'drop-oldest' });
    writer.tryWrite(bytes(1, 2, 3, 4));
    reader.tryPeek(3);
    writer.tryReserve(2);
    expect(thrown(() => reader.consume(3))).toMatchObject({ code: 'ERR_OVERRUN', lost: 2 });
    expect(take(reader)).toEqual([3, 4]);
  });
});

describe('tags', () => {
  test('come in order, as copies, moved by the delay', () => {
    const { ring, writer, reader } = open({ capacity: 8 });
    const value = new Map([['rate', 48_000n]]);
    writer.tag(2, 'b', value);
    writer.tag(0, 'é', undefined);
    writer.tag(2, 'a', Float32Array.of(0.5));
    value.clear();
    expect(reader.tags(0, Infinity)).toEqual([
      { position: 0, key: 'é', value: undefined },
      { position: 2, key: 'b', value: new Map([['rate', 48_000n]]) },
      { position: 2, key: 'a', value: Float32Array.of(0.5) },
    ]);
    const delayed = ring.reader({ tagDelay: 3 });
    expect(delayed.tags(0, 5)).toEqual([{ position: 3, key: 'é', value: undefined }]);
    expect(delayed.position).toBe(0);
  });

  test('can be removed and pruned', () => {
    const { writer, reader } = open({ capacity: 8, maxTags: 4 });
    for (const position of [0, 1, 2, 3]) writer.tag(position, 'n', position);
    expect([writer.removeTag(2, 'n'), writer.removeTag(2, 'n'), writer.removeTag(3, 'm')]).toEqual([
      true,
      false,
      false,
    ]);
    expect(writer.pruneTags(1)).toBe(1);
    writer.tag(4, 'n', 4);
    writer.tag(5, 'n', 5);
    expect(reader.tags(0, 8).map((tag) => tag.value)).toEqual([1, 3, 4, 5]);
  });

  test('make room only once they are behind every history and delay', () => {
    const { writer, reader } = open({ capacity: 8, maxTags: 1 }, { history: 1, tagDelay: 2 });
    writer.tag(0, 'first', 0);
    writer.tryWrite(pattern(8));
    reader.consume(3);
    expect(thrown(() => writer.tag(8, 'second', 0))).toMatchObject({ code: 'ERR_FULL', limit: 1 });
    expect(reader.tags(2, 3)).toMatchObject([{ key: 'first' }]);
    reader.consume(1);
    writer.tag(8, 'second', 0);
    expect(reader.tags(0, 20)).toMatchObject([{ key: 'second', position: 10 }]);
  });

  test('last as long as their items, for a late reader', () => {
    const ring = Ring.create({ capacity: 2 });
    const writer = ring.writer();
    for (const position of [0, 1, 2]) writer.tag(position, 'n', position);
    writer.writeSync(pattern(3));
    expect(ring.reader().tags(0, 3)).toMatchObject([{ value: 1 }, { value: 2 }]);
  });
});

describe('waiting', () => {
  test('a full writer goes on as soon as the slowest reader frees enough, however little', async () => {
    const { ring, writer, reader } = open({ capacity: 100 });
    const slow = ring.reader();
    writer.tryWrite(pattern(100));
    const write = writer.write(bytes(1, 2));
    take(reader);
    slow.consume(1);
    expect(await isPending(write)).toBe(true);
    slow.consume(1);
    await expect(write).resolves.toBeUndefined();
  });

  test('overlapping calls settle in call order, and nothing overtakes them', async () => {
    const { writer, reader } = open({ capacity: 2 });
    const order = [];
    const targets = [Buffer.alloc(1), Buffer.alloc(1), Buffer.alloc(1)];
    const reads = targets.map((into, index) => reader.read(into).then(() => order.push(index)));
    writer.tryWrite(bytes(1, 2));
    expect(take(reader)).toBeUndefined();
    expect(thrown(() => reader.readSync(Buffer.alloc(1))).code).toBe('ERR_WOULD_BLOCK');
    const calls = [writer.write(bytes(3)), writer.reserve(1), writer.end()];
    expect(writer.tryWrite(bytes())).toBe(false);
    expect(thrown(() => writer.reserveSync(1)).code).toBe('ERR_WOULD_BLOCK');
    const written = [];
    await Promise.all([...reads, ...calls.map((call, index) => call.then(() => written.push(index)))]);
    expect([order, written, [...Buffer.concat(targets)]]).toEqual([
      [0, 1, 2],
      [0, 1, 2],
      [1, 2, 3],
    ]);
  });

  test('an aborted call moves nothing and leaves no listener', async () => {
    const { writer, reader } = open({ capacity: 2 });
    const abort = new AbortController();
    const { signal } = abort;
    const read = reader.read(Buffer.alloc(2), { signal });
    writer.tryWrite(bytes(1));
    const write = writer.write(bytes(2, 3), { signal });
    const reserve = writer.reserve(1, { signal });
    abort.abort('stop');
    for (const call of [read, write, reserve]) await expect(call).rejects.toBe('stop');
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    expect([writer.position, take(reader)]).toEqual([1, [1]]);
  });

  test('a write larger than the ring goes in by pieces, and can be cancelled only before the first', async () => {
    const { writer, reader } = open({ capacity: 3 });
    writer.tryWrite(bytes(1, 2, 3));
    const [early, late] = [new AbortController(), new AbortController()];
    const cancelled = writer.write(pattern(9), { signal: early.signal });
    const write = writer.write(bytes(4, 5, 6, 7, 8), { signal: late.signal });
    early.abort('stop');
    await expect(cancelled).rejects.toBe('stop');
    expect(take(reader, 1)).toEqual([1]);
    expect(await isPending(write)).toBe(true);
    late.abort();
    writer.end();
    const rest = [];
    for (const into = Buffer.alloc(1); await reader.read(into); ) rest.push(into[0]);
    await write;
    expect(rest).toEqual([2, 3, 4, 5, 6, 7, 8]);
  });

  test('a timed-out call moves nothing', () => {
    const forReading = Ring.create({ capacity: 2 });
    forReading.share();
    const reader = forReading.reader();
    expect(thrown(() => reader.readSync(Buffer.alloc(1), { timeout: 2 })).code).toBe('ERR_TIMEOUT');
    expect(thrown(() => reader.peekSync(1, { timeout: 0 })).code).toBe('ERR_TIMEOUT');
    const writer = forReading.writer();
    writer.writeSync(bytes(1, 2));
    expect(take(reader)).toEqual([1, 2]);
    reader.close();
    expect(thrown(() => writer.writeSync(bytes(3), { timeout: 2 })).code).toBe('ERR_TIMEOUT');
    expect(thrown(() => writer.writeSync(pattern(5), { timeout: 2 })).code).toBe('ERR_TIMEOUT');
    expect(thrown(() => writer.reserveSync(1, { timeout: 0 })).code).toBe('ERR_TIMEOUT');
    expect(writer.position).toBe(2);
  });

  test.each([false, true])('a sync wait for this very thread throws at once (shared: %s)', (shared) => {
    const { ring, writer, reader } = open({ capacity: 2 });
    if (shared) ring.release(ring.share());
    expect(thrown(() => reader.readSync(Buffer.alloc(1))).code).toBe('ERR_WOULD_BLOCK');
    expect(thrown(() => reader.peekSync(1)).code).toBe('ERR_WOULD_BLOCK');
    expect(thrown(() => writer.writeSync(pattern(3))).code).toBe('ERR_WOULD_BLOCK');
    writer.writeSync(bytes(1, 2));
    expect(thrown(() => writer.writeSync(bytes(3))).code).toBe('ERR_WOULD_BLOCK');
    expect(thrown(() => writer.reserveSync(1)).code).toBe('ERR_WOULD_BLOCK');
    expect(take(reader)).toEqual([1, 2]);
  });
});

describe('finishing', () => {
  test('after the end, readers drain and the writer is refused', async () => {
    const { ring, writer, reader } = open({ capacity: 4 });
    writer.tryWrite(bytes(1));
    await writer.end();
    expect(ring.ended).toBe(true);
    expect([take(reader), take(reader), take(ring.reader())]).toEqual([[1], [], [1]]);
    expect(thrown(() => writer.tryWrite(bytes(2))).code).toBe('ERR_CLOSED');
  });

  const boom = new Error('boom');
  test.each([
    ['writer.abort', ({ writer }) => writer.abort(boom), boom],
    ['ring.abort', ({ ring }) => ring.abort(boom), boom],
    ['an abort with no reason', ({ writer }) => writer.abort(), { code: 'ERR_SOURCE_FAILED' }],
    ['disposal', ({ writer }) => writer[Symbol.dispose](), { code: 'ERR_SOURCE_FAILED' }],
  ])('after %s, readers get the data and then the error', async (_, fail, error) => {
    const opened = open({ capacity: 4 });
    opened.writer.tryWrite(bytes(1, 2));
    const waiting = opened.ring.reader({ start: 'now' }).read(Buffer.alloc(1));
    fail(opened);
    await expect(waiting).rejects.toMatchObject(error);
    for (const reader of [opened.reader, opened.ring.reader()]) {
      expect([...reader.tryPeek(4)]).toEqual([1, 2]);
      expect(take(reader)).toEqual([1, 2]);
      expect(thrown(() => take(reader))).toMatchObject(error);
      expect(thrown(() => reader.tryPeek(1))).toMatchObject(error);
    }
  });

  test('closing a reader rejects its calls and frees the writer', async () => {
    const { ring, writer, reader } = open({ capacity: 1 });
    writer.tryWrite(bytes(1));
    const idle = ring.reader({ start: 'now' });
    const read = idle.read(Buffer.alloc(1));
    const write = writer.write(bytes(2));
    idle.close();
    await expect(read).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    reader[Symbol.dispose]();
    reader.close();
    await write;
    expect(ring.readerCount).toBe(0);
    for (const call of [() => take(reader), () => reader.consume(0), () => reader.tags(0, 1)]) {
      expect(thrown(call).code).toBe('ERR_CLOSED');
    }
  });

  test('closing the ring rejects every call; closing an attached ring, only its own', async () => {
    const { ring, writer, reader } = open({ capacity: 1 });
    const attached = Ring.attach(ring.share());
    const theirs = attached.reader();
    attached.close();
    expect(thrown(() => take(theirs)).code).toBe('ERR_CLOSED');
    writer.tryWrite(bytes(1));
    const write = writer.write(bytes(2));
    ring[Symbol.dispose]();
    ring.close();
    await expect(write).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    for (const call of [() => take(reader), () => ring.reader(), () => ring.share()]) {
      expect(thrown(call).code).toBe('ERR_CLOSED');
    }
  });

  test('a collected reader stops holding the writer', async () => {
    const ring = Ring.create({ capacity: 1 });
    const writer = ring.writer();
    ring.reader();
    writer.tryWrite(bytes(1));
    await collectUntil(() => ring.readerCount === 0);
    expect(writer.tryWrite(bytes(2))).toBe(true);
  });

  test('a collected writer fails the stream', async () => {
    const ring = Ring.create({ capacity: 1 });
    ring.writer();
    await collectUntil(() => ring.ended);
    expect(thrown(() => take(ring.reader())).code).toBe('ERR_SOURCE_FAILED');
  });
});

describe('handles', () => {
  test.each([
    ['its reader has read', (_, handle) => expect(take(Ring.attach(handle).reader())).toEqual([1, 2])],
    ['it is released', (ring, handle) => ring.release(handle)],
    ['its attached ring closes', (_, handle) => Ring.attach(handle).close()],
  ])('a handle holds its place until %s', async (_, letGo) => {
    const ring = Ring.create({ capacity: 2, maxReaders: 1 });
    const handle = structuredClone(ring.share());
    const writer = Ring.attach(ring.share()).writer();
    const write = writer.write(bytes(1, 2, 3));
    expect([await isPending(write), ring.readerCount]).toEqual([true, 0]);
    letGo(ring, handle);
    await write;
  });

  test("under 'drop-oldest' a handle holds nothing", () => {
    const ring = Ring.create({ capacity: 2, whenFull: 'drop-oldest' });
    const handle = ring.share();
    ring.writer().writeSync(bytes(1, 2, 3));
    expect(take(Ring.attach(handle).reader())).toEqual([2, 3]);
  });
});

describe("the caller's memory", () => {
  const options = { capacity: 5, itemSize: 2 };
  const size = Ring.bytesNeeded(options);

  test('need not be zeroed', () => {
    const memory = new SharedArrayBuffer(size);
    new Uint8Array(memory).fill(0xff);
    const { writer, reader } = open({ ...options, memory }, { history: 2 });
    writer.tryWrite(bytes(1, 2));
    expect([[...reader.tryPeek(1)], reader.tags(0, Infinity)]).toEqual([[0, 0, 0, 0, 1, 2], []]);
  });

  test('must be shared, and of the right size', () => {
    expect(() => Ring.create({ ...options, memory: new ArrayBuffer(size) })).toThrow(/SharedArrayBuffer/);
    for (const wrong of [0, size - 1, size + 1]) {
      const error = thrown(() => Ring.create({ ...options, memory: new SharedArrayBuffer(wrong) }));
      expect(error).toBeInstanceOf(RangeError);
      expect(error.message).toContain(`must be ${size}`);
    }
  });

  test('serves another ring only after the first has closed', () => {
    const memory = new SharedArrayBuffer(size);
    const first = open({ ...options, memory });
    first.writer.tryWrite(bytes(1, 2));
    expect(() => Ring.create({ ...options, memory })).toThrow(/still open/);
    expect(first.reader.available).toBe(1);
    first.ring.close();
    const second = open({ ...options, memory });
    expect(thrown(() => first.writer.tryWrite(bytes(3, 4))).code).toBe('ERR_CLOSED');
    second.writer.tryWrite(bytes(5, 6));
    expect(thrown(() => take(first.reader)).code).toBe('ERR_CLOSED');
    first.writer.abort();
    expect([[...second.reader.tryPeek(1)], second.ring.ended]).toEqual([[5, 6], false]);
  });
});

describe('bad input', () => {
  test.each([
    [undefined, TypeError, /capacity/],
    [{ capacity: 0 }, RangeError, /capacity .* but is 0/],
    [{ capacity: 1.5 }, RangeError, /capacity/],
    [{ capacity: '8' }, TypeError, /capacity/],
    [{ capacity: 8, itemSize: NaN }, RangeError, /itemSize/],
    [{ capacity: 8, maxWindow: 9 }, RangeError, /maxWindow must be at most capacity/],
    [{ capacity: 8, whenFull: 'spill' }, TypeError, /'wait', 'drop-oldest'/],
    [{ capacity: 8, size: 1 }, TypeError, /Unknown option 'size'/],
    [{ capacity: 2 ** 30, itemSize: 2 ** 30 }, RangeError, /Lower capacity/],
  ])('options %j', (options, type, message) => {
    for (const call of [Ring.create, Ring.bytesNeeded]) {
      expect(() => call(options)).toThrow(type);
      expect(() => call(options)).toThrow(message);
    }
  });

  const misuse = (name, text) => ({ name, message: expect.stringContaining(text) });
  const limited = (code, limit) => ({ code, limit });
  test.each([
    [({ writer }) => writer.write(bytes(1, 2, 3)), misuse('RangeError', 'multiple of itemSize (2)')],
    [({ writer }) => writer.tryWrite('ab'), misuse('TypeError', 'Uint8Array')],
    [({ writer }) => writer.tryWrite(pattern(10)), limited('ERR_TOO_LONG', 4)],
    [({ writer }) => writer.writeSync(bytes(), { timeout: -1 }), misuse('RangeError', 'timeout')],
    [({ writer }) => writer.writeSync(bytes(), { signal: null }), misuse('TypeError', "option 'signal'")],
    [({ writer }) => writer.reserve(4), limited('ERR_TOO_LONG', 3)],
    [({ writer }) => writer.tryReserve(0), misuse('RangeError', 'items')],
    [({ writer }) => writer.commit(1), misuse('RangeError', 'the 0 that are reserved')],
    [({ writer }) => writer.tag(0, 'key', () => {}), misuse('TypeError', 'v8.serialize')],
    [({ writer }) => writer.tag(0, 'key', 'x'.repeat(300)), limited('ERR_TOO_LONG', 256)],
    [({ writer }) => writer.tag(-1, 'key', 0), misuse('RangeError', 'position')],
    [({ writer }) => writer.tag(0, 1, 0), misuse('TypeError', 'key')],
    [({ reader }) => reader.read(Buffer.alloc(1)), misuse('RangeError', 'at least itemSize (2)')],
    [({ reader }) => reader.read(Buffer.alloc(2), { signal: 1 }), misuse('TypeError', 'AbortSignal')],
    [({ reader }) => reader.tryRead([0, 0]), misuse('TypeError', 'Uint8Array')],
    [({ reader }) => reader.peek(3), limited('ERR_TOO_LONG', 3)],
    [({ reader }) => reader.consume(2), misuse('RangeError', 'the 1 available')],
    [({ reader }) => reader.tags(2, 1), misuse('RangeError', 'at least from')],
    [({ ring }) => ring.writer(), misuse('TypeError', 'already has a writer')],
    [({ ring }) => ring.reader(), limited('ERR_TOO_MANY_READERS', 1)],
    [({ ring }) => ring.reader({ history: 3 }), misuse('RangeError', 'maxWindow (3)')],
    [({ ring }) => ring.reader({ start: 0 }), misuse('TypeError', "'oldest', 'now'")],
    [({ ring }) => ring.release(Ring.create({ capacity: 1 }).share()), misuse('TypeError', 'another one')],
    [() => Ring.attach({}), misuse('TypeError', 'share()')],
    [() => Ring.attach({ bytecatcher: 'Latest', layout: 0 }), misuse('TypeError', 'from a Latest')],
  ])('%s leaves the ring as it was', async (call, error) => {
    const opened = open({ capacity: 4, itemSize: 2, maxWindow: 3, maxReaders: 1 }, { history: 1 });
    const { ring, writer, reader } = opened;
    writer.tryWrite(bytes(1, 2));
    await expect((async () => call(opened))()).rejects.toMatchObject(error);
    writer.tryWrite(bytes(3, 4));
    expect([...reader.tryPeek(2)]).toEqual([0, 0, 1, 2, 3, 4]);
    expect([ring.readerCount, writer.spaceAvailable, reader.tags(0, 9)]).toEqual([1, 2, []]);
  });

  test('bytes that are transferred while their write waits are refused', async () => {
    const { writer, reader } = open({ capacity: 2 });
    writer.tryWrite(bytes(1, 2));
    const source = bytes(3, 4);
    const write = writer.write(source);
    structuredClone(source.buffer, { transfer: [source.buffer] });
    take(reader);
    await expect(write).rejects.toThrow(/transferred/);
    expect(take(reader)).toBeUndefined();
  });
});

test('new says what to use instead', () => {
  expect(() => new Ring({ capacity: 4 })).toThrow('Use Ring.create or Ring.attach, not new.');
});
