import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { collect, pattern, pieces } from '../../support/bytes.js';
import { seeded } from '../../support/random.js';
import { isPending } from '../../support/steps.js';
import { drive } from '../drive.js';

const manual = (options = {}) => new Readable({ read() {}, ...options });

test('reads nothing before the first pull, and then one chunk for each, synchronously', async () => {
  let reads = 0;
  const feed = drive(
    manual({
      highWaterMark: 0,
      read() {
        this.push(`${++reads}`);
      },
    }),
  );
  await setImmediate();
  expect(reads).toBe(0);
  expect(`${feed.pull()}${feed.pull()}`).toBe('12');
  await setImmediate();
  expect(reads).toBe(2);
});

test('hands buffered chunks over as they are', () => {
  const chunks = [pattern(10), pattern(20), pattern(30)];
  const stream = manual();
  for (const chunk of chunks) stream.push(chunk);
  const feed = drive(stream);
  for (const chunk of chunks) expect(feed.pull()).toBe(chunk);
});

test('stops the flow when nobody pulls', async () => {
  const stream = manual({ highWaterMark: 4 });
  const first = drive(stream).next();
  await setImmediate();
  stream.push('1234');
  await first;
  expect(stream.push('5678')).toBe(false);
  expect(stream.readableLength).toBe(4);
});

test.each(['hex', 'latin1', 'base64', 'base64url'])(
  'gets the bytes back from setEncoding(%s)',
  async (encoding) => {
    const bytes = pattern(1001);
    const stream = Readable.from(pieces(bytes, 7), { objectMode: false }).setEncoding(encoding);
    expect(await drive(stream).rest()).toEqual({ bytes });
  },
);

test.each(['utf8', 'utf16le'])('gets the bytes of text back from setEncoding(%s)', async (encoding) => {
  const bytes = Buffer.from('aé€😀z', encoding);
  const stream = Readable.from(pieces(bytes, 1), { objectMode: false }).setEncoding(encoding);
  expect(await drive(stream).rest()).toEqual({ bytes });
});

test('takes strings, bytes and empty chunks in object mode', async () => {
  const stream = Readable.from(['a\ud83d', '', '\ude00', new Uint8Array([98]), Buffer.alloc(0)]);
  expect(await drive(stream).text()).toEqual({ text: 'a😀b' });
});

test('names a chunk that is not bytes, and destroys the stream', async () => {
  const stream = Readable.from(['a', { id: 7 }, 'b']);
  const { text, error } = await drive(stream).text();
  expect(text).toBe('a');
  expect(error).toBeInstanceOf(TypeError);
  expect(error.message).toContain('{ id: 7 }');
  expect(stream.destroyed).toBe(true);
});

test.each(['before', 'after'])(
  'gives buffered bytes and then an error from %s the takeover',
  async (when) => {
    const error = new Error('broken');
    const stream = manual().on('error', () => {});
    stream.push('a');
    stream.push('b');
    const early = when === 'after' ? drive(stream) : undefined;
    stream.destroy(error);
    await setImmediate();
    const result = await (early ?? drive(stream)).text();
    expect(result.text).toBe('ab');
    expect(result.error).toBe(error);
  },
);

test('loses nothing, however pushes, pulls and the finish interleave', async () => {
  for (let seed = 0; seed < 800; seed++) {
    const random = seeded(seed);
    const bytes = pattern(random.int(0, 60));
    const chunks = pieces(bytes, () => random.int(1, 9));
    const error = random.chance(0.6) ? new Error('broken') : undefined;
    const timings = [(act) => act(), queueMicrotask, process.nextTick, globalThis.setImmediate];
    let done = false;
    const stream = new Readable({
      highWaterMark: random.pick([0, 4, 100]),
      objectMode: random.chance(0.3),
      read() {
        random.pick(timings)(() => {
          for (let burst = random.int(1, 4); burst > 0 && !done; burst--) {
            const step = chunks.next();
            done = step.done;
            if (!done) this.push(step.value);
            else if (error) this.destroy(error);
            else this.push(null);
          }
        });
      },
    });
    const pace = () => new Promise(random.pick(timings));
    const result = await (seed % 2 ? drive(stream).rest(pace) : collect(Catcher.from(stream)));
    expect(result, `seed ${seed}`).toEqual({ bytes, error });
  }
});

test("never calls a stream's read from inside its push", async () => {
  let offset = 0;
  const stream = new Readable({
    read() {
      const start = offset;
      globalThis.setImmediate(() => {
        this.push(start < 3 ? `${start}` : null);
        offset++;
      });
    },
  });
  expect(await Catcher.from(stream).cursor().text()).toBe('012');
});

test('fails on a premature close', async () => {
  const stream = manual();
  const feed = drive(stream);
  stream.push('a');
  stream.destroy();
  expect(await feed.text()).toMatchObject({ text: 'a', error: { code: 'ERR_STREAM_PREMATURE_CLOSE' } });
});

test("reads beside an idle 'readable' listener", async () => {
  const stream = manual().on('readable', () => {});
  const result = drive(stream).text();
  expect(await isPending(result)).toBe(true);
  stream.push('a');
  await setImmediate();
  stream.push('b');
  stream.push(null);
  expect(await result).toEqual({ text: 'ab' });
});

test('ends with the readable side of a duplex, and removes its listeners', async () => {
  const stream = new PassThrough();
  const result = drive(stream).text();
  stream.push('a');
  stream.push(null);
  expect(await result).toEqual({ text: 'a' });
  expect(stream.writable).toBe(true);
  expect(['data', 'end', 'close'].map((event) => stream.listenerCount(event))).toEqual([0, 0, 0]);
});

test('cancel destroys the stream, and handles an error from that', async () => {
  const stream = manual({ destroy: (_, done) => done(new Error('late')) });
  drive(stream).cancel();
  await setImmediate();
  expect(stream.errored.message).toBe('late');
});

test('reads a file, and reports a missing one', async () => {
  const path = new URL(import.meta.url);
  expect(await drive(createReadStream(path, { highWaterMark: 500 })).rest()).toEqual({
    bytes: readFileSync(path),
  });
  const missing = drive(createReadStream(new URL('missing', path)));
  expect(await missing.text()).toMatchObject({ text: '', error: { code: 'ENOENT' } });
});

test('an HTTP response that breaks off is a failure, and a cancelled one hangs up', async () => {
  const server = createServer((_, response) => response.write('part')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const open = async () => {
    const request = get({ host: '127.0.0.1', port: server.address().port, agent: false });
    const [[, served], [response]] = await Promise.all([once(server, 'request'), once(request, 'response')]);
    return { served, feed: drive(response) };
  };
  try {
    const broken = await open();
    broken.served.destroy();
    expect(await broken.feed.text()).toMatchObject({ text: 'part', error: { code: 'ECONNRESET' } });
    const cancelled = await open();
    cancelled.feed.cancel();
    await once(cancelled.served, 'close');
  } finally {
    server.close();
  }
});
